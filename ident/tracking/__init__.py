"""Following modes as samples arrive."""
