"""What a steady model cannot follow: `events`, a sudden change of `damping`, and periodic `forcing`."""
