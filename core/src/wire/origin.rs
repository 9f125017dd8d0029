//! Who logged an event and by which clock, for events that are not simply this logger's own: those of a
//! node, of an earlier boot, or of a later identity. `docs/compact.md` has the bytes.

use crate::bytes::binary::{Input, put_number, put_signed};
use crate::bytes::json::{Buffer, Sink};
use crate::bytes::text::whole_characters;
use crate::time::clock::Instant;

/// The most bytes of a label, with the byte for its length.
pub(crate) const MAX_LABEL_LEN: usize = 152;
pub(crate) const MAX_NAME_LEN: usize = 63;
pub(crate) const MAX_VERSION_LEN: usize = 31;

const HAS_DEVICE: u8 = 1;
const HAS_WALL_OFFSET: u8 = 1 << 1;
const HAS_CLOCK: u8 = 1 << 2;
const IS_OWN: u8 = 1 << 3;

/// Who is logging. It is stored once, and sent in the `rust_client` block of every event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Identity {
    name: &'static str,
    firmware_version: &'static str,
    boot_id: u64,
}

impl Identity {
    /// `name` is sent as `hostname` and `boot_id` as `run_id`.
    ///
    /// Make `boot_id` differ between boots and between devices, such as a random number or a
    /// serial number and a boot count. With `seq` it tells a resent event from a new one, and it
    /// seeds the jitter that keeps a fleet from retrying in step.
    pub const fn new(name: &'static str, firmware_version: &'static str, boot_id: u64) -> Self {
        Self { name, firmware_version, boot_id }
    }
}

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
            put_text(device.name, MAX_NAME_LEN, out);
            put_text(device.version, MAX_VERSION_LEN, out);
            put_number(device.boot_id, out);
        }
        if let Some(offset) = self.wall_offset {
            put_signed(offset, out);
        }
        if let Some(clock) = self.clock {
            put_signed(clock, out);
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

fn put_text(text: &[u8], most: usize, out: &mut dyn Sink) {
    let text = whole_characters(text, most);
    out.put(&[text.len() as u8]);
    out.put(text);
}

/// Whose an event is, and its number and time there.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Label<'a> {
    pub origin: Origin<'a>,
    pub seq: u64,
    pub uptime: Instant,
}

impl<'a> Label<'a> {
    /// The bytes to put before a record's text. The first is their number.
    pub fn write_in<'b>(&self, buffer: &'b mut [u8; MAX_LABEL_LEN]) -> &'b [u8] {
        let mut out = Buffer { bytes: buffer, len: 1 };
        self.origin.write(&mut out);
        if !self.origin.is_own {
            put_number(self.seq, &mut out);
            put_number(self.uptime.as_micros(), &mut out);
        }
        let len = out.len;
        buffer[0] = len as u8;
        crate::bytes::math::take(buffer, len)
    }

    /// Takes what those bytes say. An event of the logger's own keeps its number and time.
    pub fn read(&mut self, bytes: &'a [u8]) -> Option<()> {
        let mut input = Input(bytes.get(1..)?);
        self.origin = Origin::read(&mut input)?;
        if !self.origin.is_own {
            self.seq = input.number()?;
            self.uptime = Instant::from_micros(input.number()?);
        }
        Some(())
    }
}
