"""What a steady model cannot follow: `events`, a change of `damping`, and periodic `forcing`."""
