//! JSON, text and arithmetic that cannot panic and take little flash.
//!
//! It uses no other folder.

pub(crate) mod binary;
pub(crate) mod carry;
pub(crate) mod float;
pub(crate) mod json;
pub(crate) mod math;
pub(crate) mod text;
