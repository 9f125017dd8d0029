//! `recipe HEADING` runs the program of that recipe.

include!(concat!(env!("OUT_DIR"), "/recipes.rs"));
