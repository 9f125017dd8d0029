//! Compiles and runs the Rust samples of the README and the manual.
