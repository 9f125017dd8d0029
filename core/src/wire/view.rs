//! One event of a device, as both encoders and every store see it.

use super::origin::Label;
use crate::queue::record::Record;

/// A defmt frame starts with the id of the build that wrote it, most significant byte first.
pub(crate) const BUILD_LEN: usize = 8;

pub(crate) struct View<'a> {
    /// Its severity and its own times.
    pub record: Record<'a>,
    /// With all that the logger knows filled in.
    pub label: Label<'a>,
    /// Empty, or a build and a defmt frame.
    pub frame: &'a [u8],
    /// The body, the title, the tags and the fields.
    pub text: &'a [u8],
}
