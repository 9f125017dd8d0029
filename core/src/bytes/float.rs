//! An `f32` in the fewest digits that read back as the same number, by Giulietti's Schubfach method.
//!
//! The text is the same as ryu's. That links `memmove` and the tables for `f64`, which is three times the flash.

use crate::bytes::json::{Buffer, Sink, integer};
use crate::bytes::math::{skip, take};

const LEAST_POWER: i32 = -31;
/// The first 64 bits of each power of ten from 10^[`LEAST_POWER`] on, rounded up.
static POWERS: [u64; 77] = {
    let (mut powers, mut at) = ([0; 77], 0);
    while at < powers.len() {
        powers[at] = leading_bits(at as i32 + LEAST_POWER);
        at += 1;
    }
    powers
};

/// Long division. Powers of five have the same bits as those of ten.
const fn leading_bits(power: i32) -> u64 {
    let five = 5u128.pow(power.unsigned_abs());
    let (mut rest, divisor) = if power < 0 { (1, five) } else { (five, 1 << five.ilog2()) };
    let mut bits = 0u64;
    while bits >> 63 == 0 {
        bits = bits << 1 | (rest >= divisor) as u64;
        rest = rest % divisor * 2;
    }
    bits + (rest > 0) as u64
}

/// Digits and a power of ten for the positive, finite number with these bits. The digits may end in zeros.
fn shortest(bits: u32) -> (u32, i32) {
    let (fraction, biased) = (bits & 0x7F_FFFF, (bits >> 23) as i32);
    let (mantissa, exponent) = (fraction | u32::from(biased > 0) << 23, biased.max(1) - 150);
    // Below a power of two, the neighbour is half as far away.
    let is_lopsided = fraction == 0 && biased > 1;
    // Both are logarithms in fixed point.
    let power = (exponent * 1_262_611 - i32::from(is_lopsided) * 524_031) >> 22;
    let shift = exponent + ((-power * 1_741_647) >> 19) + 1;
    let factor = POWERS.get((-power - LEAST_POWER) as usize).copied().unwrap_or(0);
    // In quarters of the last digit. The lowest bit is set if anything was cut off.
    let scale = |quarters: u32| {
        let wide = u64::from(quarters << (shift & 31));
        let product = (factor >> 32) * wide + (((factor & 0xFFFF_FFFF) * wide) >> 32);
        (product >> 32) as u32 | u32::from(product as u32 > 1)
    };
    // What reads back as this number. A tie goes to an even mantissa.
    let lowest = scale(4 * mantissa - 2 + u32::from(is_lopsided)) + mantissa % 2;
    let highest = scale(4 * mantissa + 2) - mantissa % 2;
    let exact = scale(4 * mantissa);

    let (digits, fewer) = (exact / 4, exact / 40 * 10);
    for (below, above) in [(fewer, fewer + 10), (digits, digits + 1)] {
        match (lowest <= 4 * below, 4 * above <= highest) {
            (true, false) => return (below, power),
            (false, true) => return (above, power),
            _ => {}
        }
    }
    (digits + u32::from(exact % 4 + digits % 2 > 2), power)
}

/// Writes a finite `number`.
pub(crate) fn float(number: f32, out: &mut dyn Sink) {
    const ZEROS: &[u8] = b"0000000000000";
    let bits = number.to_bits() & 0x7FFF_FFFF;
    let (mut digits, mut power) = if bits == 0 { (0, 0) } else { shortest(bits) };
    while digits > 0 && digits % 10 == 0 {
        (digits, power) = (digits / 10, power + 1);
    }
    let mut memory = [0; 10];
    let mut text = Buffer::new(&mut memory);
    integer(digits.into(), &mut text);
    let digits = text.into_written();

    if number.is_sign_negative() {
        out.put(b"-");
    }
    // How many digits stand before the point.
    let whole = digits.len() as i32 + power;
    let zeros = |count: i32| take(ZEROS, count.unsigned_abs() as usize);
    let pieces = match whole {
        1..=13 if power >= 0 => [digits, zeros(power), b".0"],
        1..=13 => [take(digits, whole as usize), b".", skip(digits, whole as usize)],
        -5..=0 => [&b"0."[..], zeros(whole), digits],
        _ => [take(digits, 1), take(b".", digits.len() - 1), skip(digits, 1)],
    };
    pieces.iter().for_each(|piece| out.put(piece));
    if !matches!(whole, -5..=13) {
        out.put(if whole > 0 { b"e" } else { b"e-" });
        integer((whole - 1).unsigned_abs().into(), out);
    }
}

#[cfg(test)]
mod tests {
    use std::vec::Vec;

    fn check(bits: impl Iterator<Item = u32>) {
        let (mut text, mut expected) = (Vec::new(), ryu::Buffer::new());
        for number in bits.map(f32::from_bits).filter(|number| number.is_finite()) {
            text.clear();
            super::float(number, &mut |piece: &[u8]| text.extend_from_slice(piece));
            assert_eq!(str::from_utf8(&text), Ok(expected.format_finite(number)));
        }
    }

    #[test]
    fn edges_readings_and_random_numbers_are_written_as_ryu_does() {
        check((0..512u32).flat_map(|top| (0..8).map(move |n| (top << 23).wrapping_sub(4) ^ n)));
        check((0..512u32).flat_map(|top| (0..200).map(move |n| top << 23 | n)));
        check((0..100_000).map(|n| (n as f32 / 100.0).to_bits()));
        let mut rng = fastrand::Rng::with_seed(1);
        check((0..200_000).map(|_| rng.u32(..)));
    }

    #[test]
    #[ignore = "takes minutes, even with --release"]
    fn every_positive_number_is_written_as_ryu_does() {
        check(0..1 << 31);
    }
}
