//! A decimal number without floating point.

use super::value::{Fault, Value};
use crate::bytes::json::{Buffer, Sink, integer};

/// A field that is sent as a number with decimals, and links none of the code for floats.
///
/// ```
/// use master_log_core::{Event, Fixed};
///
/// let centidegrees = -305;
/// let celsius = Fixed::new(centidegrees, 2); // -3.05
/// let _ = Event::new("reading").fields(&[("celsius", &celsius)]);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Fixed {
    units: i64,
    decimals: u8,
}

impl Fixed {
    /// `units` divided by ten to the power of `decimals`.
    pub const fn new(units: i64, decimals: u8) -> Self {
        Self { units, decimals }
    }
}

impl Value for Fixed {
    fn write_json(&self, out: &mut dyn Sink) -> Result<(), Fault> {
        let (mut memory, decimals) = ([0; 20], usize::from(self.decimals));
        let mut digits = Buffer::new(&mut memory);
        integer(self.units.unsigned_abs(), &mut digits as &mut dyn Sink);
        let digits = digits.into_written();
        if self.units < 0 {
            out.put(b"-");
        }
        for place in (0..digits.len().max(decimals + 1)).rev() {
            out.put(&[*digits.get(digits.len().wrapping_sub(place + 1)).unwrap_or(&b'0')]);
            if place == decimals && place > 0 {
                out.put(b".");
            }
        }
        Ok(())
    }
}
