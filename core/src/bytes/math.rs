//! Arithmetic and copies that keep panics and 64-bit division out of firmware.

use core::time::Duration;

/// Quotient and remainder. The divisor must not be zero.
#[inline(always)]
pub(crate) fn div_rem(mut n: u64, divisor: u32) -> (u64, u32) {
    if cfg!(target_pointer_width = "64") {
        let divisor = u64::from(divisor.max(1));
        (n / divisor, (n % divisor) as u32)
    } else {
        let rest = long_division(&mut n, divisor);
        (n, rest)
    }
}

/// Divides in place and gives the remainder. A bit at a time is slower than the compiler's
/// 64-bit routine, and a tenth of its flash.
#[inline(never)]
fn long_division(n: &mut u64, divisor: u32) -> u32 {
    if let (Ok(small), 1..) = (u32::try_from(*n), divisor) {
        *n = u64::from(small / divisor);
        return small % divisor;
    }
    let mut rest = 0u64;
    for _ in 0..64 {
        rest = rest << 1 | *n >> 63;
        *n <<= 1;
        if rest >= u64::from(divisor) {
            rest -= u64::from(divisor);
            *n |= 1;
        }
    }
    rest as u32
}

/// Whole microseconds, rounded up so that a minimum interval is never shortened.
pub(crate) const fn micros(duration: Duration) -> u64 {
    let fraction = duration.subsec_nanos().div_ceil(1000) as u64;
    duration.as_secs().saturating_mul(1_000_000).saturating_add(fraction)
}

/// Copies as much as both slices allow, and says how much that was.
#[inline]
pub(crate) fn copy(to: &mut [u8], from: &[u8]) -> usize {
    // `copy_from_slice` would link a panic into firmware, and a loop over bytes is slow when built
    // for size.
    let len = to.len().min(from.len());
    let (words_to, rest_to) = to.get_mut(..len).unwrap_or_default().as_chunks_mut::<8>();
    let (words, rest) = take(from, len).as_chunks::<8>();
    for (slot, word) in words_to.iter_mut().zip(words) {
        *slot = *word;
    }
    for (slot, byte) in rest_to.iter_mut().zip(rest) {
        *slot = *byte;
    }
    len
}

/// How many bytes at their starts are the same. Unlike `==` it links no `memcmp`.
#[inline(never)]
pub(crate) fn common_len(a: &[u8], b: &[u8]) -> usize {
    let mut len = 0;
    while a.get(len).is_some_and(|byte| b.get(len) == Some(byte)) {
        len += 1;
    }
    len
}

/// The first `len` bytes, or all of them.
#[inline]
pub(crate) fn take(bytes: &[u8], len: usize) -> &[u8] {
    bytes.get(..len).unwrap_or(bytes)
}

/// What follows the first `len` bytes, if anything.
#[inline]
pub(crate) fn skip(bytes: &[u8], len: usize) -> &[u8] {
    bytes.get(len..).unwrap_or_default()
}

/// [`skip`], for writing.
#[inline]
pub(crate) fn skip_mut(bytes: &mut [u8], len: usize) -> &mut [u8] {
    bytes.get_mut(len..).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    #[test]
    fn long_division_agrees_with_the_processor() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let n = rng.u64(..) >> rng.u32(0..64);
            let d = (rng.u32(..) >> rng.u32(0..32)).max(1);
            let wide = u64::from(d);
            let mut quotient = n;
            let rest = super::long_division(&mut quotient, d);
            assert_eq!((quotient, rest), (n / wide, (n % wide) as u32));
        }
    }
}
