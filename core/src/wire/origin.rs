//! Who logged an event and by which clock, for events that are not simply this logger's own: those of a
//! node, of an earlier boot, or of a later identity. `docs/compact.md` has the bytes.

use super::encode::Identity;
use crate::bytes::binary::{Input, put_number, put_signed};
use crate::bytes::json::Sink;
use crate::bytes::text::whole_characters;
use crate::queue::record::Record;
use crate::time::clock::Instant;
use crate::time::timestamp::Timestamp;

/// Starts the text of a record that has a [`Label`], whose length follows. UTF-8 never contains it.
pub(crate) const LABELLED: u8 = 0xFE;
/// The most bytes of a label, with those two.
pub(crate) const MAX_LABEL_LEN: usize = 160;
const MAX_NAME_LEN: usize = 63;
const MAX_VERSION_LEN: usize = 31;

const HAS_DEVICE: u8 = 1;
const HAS_WALL_OFFSET: u8 = 1 << 1;
const HAS_CLOCK: u8 = 1 << 2;
const IS_OWN: u8 = 1 << 3;

/// An [`Identity`] of any lifetime, whose texts are UTF-8.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Device<'a> {
    pub(crate) name: &'a [u8],
    pub(crate) version: &'a [u8],
    pub(crate) boot_id: u64,
}

impl From<Identity> for Device<'static> {
    fn from(Identity { name, firmware_version, boot_id }: Identity) -> Self {
        Self { name: name.as_bytes(), version: firmware_version.as_bytes(), boot_id }
    }
}

/// What the events of one boot of one device share. Times are in microseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Origin<'a> {
    pub device: Option<Device<'a>>,
    /// Wall time minus its uptime.
    pub wall_offset: Option<i64>,
    /// Its uptime when ours was zero, or in a message when that was sent.
    pub clock: Option<i64>,
    /// It is the logger's own present boot, or in a message the sender's.
    pub is_own: bool,
}

impl<'a> Origin<'a> {
    pub const OWN: Self = Self { device: None, wall_offset: None, clock: Some(0), is_own: true };

    pub fn write(&self, out: &mut dyn Sink) {
        let has = |part: bool, bit| u8::from(part) * bit;
        out.put(&[has(self.device.is_some(), HAS_DEVICE)
            | has(self.wall_offset.is_some(), HAS_WALL_OFFSET)
            | has(self.clock.is_some(), HAS_CLOCK)
            | has(self.is_own, IS_OWN)]);
        if let Some(device) = &self.device {
            for (text, most) in [(device.name, MAX_NAME_LEN), (device.version, MAX_VERSION_LEN)] {
                let text = whole_characters(text, most);
                out.put(&[text.len() as u8]);
                out.put(text);
            }
            put_number(device.boot_id, out);
        }
        for time in [self.wall_offset, self.clock].into_iter().flatten() {
            put_signed(time, out);
        }
    }

    /// The device's texts are not checked for UTF-8.
    pub fn read(input: &mut Input<'a>) -> Option<Self> {
        let flags = input.byte().filter(|&flags| flags < IS_OWN << 1)?;
        let mut origin = Self { is_own: flags & IS_OWN != 0, ..Self::default() };
        if flags & HAS_DEVICE != 0 {
            let mut text = |most| {
                input
                    .byte()
                    .map(usize::from)
                    .filter(|&len| len <= most)
                    .and_then(|len| input.bytes(len))
            };
            let (name, version) = (text(MAX_NAME_LEN)?, text(MAX_VERSION_LEN)?);
            origin.device = Some(Device { name, version, boot_id: input.number()? });
        }
        if flags & HAS_WALL_OFFSET != 0 {
            origin.wall_offset = Some(input.signed()?);
        }
        if flags & HAS_CLOCK != 0 {
            origin.clock = Some(input.signed()?);
        }
        Some(origin)
    }

    /// Its wall offset, or else the one that follows from `ours`.
    pub fn wall_offset_given(&self, ours: Option<i64>) -> Option<i64> {
        self.wall_offset.or_else(|| Some(ours?.wrapping_sub(self.clock?)))
    }
}

/// What a record says of itself in place of the logger's identity, numbers and clock.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Label<'a> {
    pub origin: Origin<'a>,
    pub seq: u64,
    pub uptime: Instant,
}

impl<'a> Label<'a> {
    /// The bytes to put before the record's text.
    pub fn to_bytes(self, buffer: &mut [u8; MAX_LABEL_LEN]) -> &[u8] {
        let mut out = crate::bytes::json::Buffer { bytes: buffer, len: 2 };
        self.origin.write(&mut out);
        put_number(self.seq, &mut out);
        put_number(self.uptime.as_micros(), &mut out);
        let len = out.len;
        (buffer[0], buffer[1]) = (LABELLED, len as u8);
        crate::bytes::math::take(buffer, len)
    }

    pub fn from_bytes(bytes: &'a [u8]) -> Option<Self> {
        let mut input = Input(bytes.get(2..)?);
        Some(Self {
            origin: Origin::read(&mut input)?,
            seq: input.number()?,
            uptime: Instant::from_micros(input.number()?),
        })
    }

    /// When its event happened, if that is known. The origin has to be complete.
    pub fn created_at(&self, record: Record<'_>) -> Option<Timestamp> {
        record.given_time().or_else(|| Some(Timestamp::at(self.uptime, self.origin.wall_offset?)))
    }
}
