# The manual as a site: `zensical build --strict` writes it to build/site.
site_name: ident
site_description: System identification on CasADi, with honest uncertainty
site_dir: build/site
use_directory_urls: false # so that the pages open from a disk

theme:
  font: false # no fonts from the network
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            inherited_members: true
            members_order: source
            filters: ["!^_"]
            heading_level: 3

nav:
  - index.md
  - Tutorials:
      - tutorials/grid-damping.md
      - tutorials/modal-test.md
      - tutorials/grey-box.md
      - tutorials/how-many-modes.md
  - Records:
      - records.md
      - files.md
      - cleaning.md
  - Modes:
      - modes.md
      - events.md
      - many-modes.md
      - modal-test.md
      - trust.md
      - evidence.md
      - track.md
      - scan.md
  - Nonlinear models:
      - models.md
      - filters.md
      - fit.md
      - tune.md
      - export.md
      - networks.md
  - Reference:
      - python.md
      - formats.md
      - methods.md
      - figures.md
      - papers.md
