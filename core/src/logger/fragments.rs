//! A message in packets that are too small for it, and putting it together again.
//!
//! A fragment says at which byte it starts, so the size of a packet may change at any time. The message's own
//! checksum tells whether fragments of two were mixed.

use crate::bytes::math::{copy, skip, skip_mut, take};
use crate::engine::stats::Rejected;
use crate::wire::compact::{CHECKSUM_LEN, unseal};

/// A fragment starts with two bytes, high first: a zero bit, which no message starts with; whether it is the last;
/// four bits of the message's checksum; and its offset.
const HEADER_LEN: usize = 2;
const IS_MESSAGE: u16 = 1 << 15;
const IS_LAST: u16 = 1 << 14;
const ID_SHIFT: u16 = 10;
const MAX_LEN: usize = 1 << ID_SHIFT;

/// What is still to be sent of a [`Message`](crate::Message). Keep a copy to go back to a packet that was lost.
///
/// ```
/// use master_log_core::{Assembler, Event, Logger, MessagePoll, MockClock, Outcome, Receipt};
///
/// let node: Logger<_, 512> = Logger::new(MockClock::new());
/// node.log(&Event::new("The tank is nearly empty"))?;
/// node.flush();
///
/// let gateway: Logger<_, 4096> = Logger::new(MockClock::new());
/// let mut assembler: Assembler<20, 242> = Assembler::new();
/// if let MessagePoll::Send(message) = node.poll_message(&mut [0; 242]) {
///     let mut fragments = message.fragments();
///     let mut receipt = Receipt::Part;
///     while let Some(packet) = fragments.next_packet(&mut [0; 8]) {
///         receipt = assembler.receive(3, packet, |whole| gateway.forward(whole))?; // your bus goes here
///     }
///     message.finish(if receipt == Receipt::Whole { Outcome::Delivered } else { Outcome::Unreachable });
/// }
/// assert_eq!((node.stats().delivered, gateway.stats().pending), (1, 1));
/// # Ok::<(), master_log_core::Rejected>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Fragments<'a> {
    message: &'a [u8],
    offset: usize,
}

impl<'a> Fragments<'a> {
    pub(super) fn new(message: &'a [u8]) -> Self {
        Self { message, offset: 0 }
    }

    /// Fills `packet` with the next fragment, or with the whole message if that fits.
    ///
    /// `None` after the last, and if `packet` has under 3 bytes or the message over 1,024.
    pub fn next_packet<'b>(&mut self, packet: &'b mut [u8]) -> Option<&'b [u8]> {
        let rest = skip(self.message, self.offset);
        let checksum = *rest.last()?;
        if self.offset == 0 && rest.len() <= packet.len() {
            self.offset = copy(packet, rest);
            return Some(take(packet, self.offset));
        }
        let (header, payload @ [_, ..]) = packet.split_first_chunk_mut()? else { return None };
        // The last fragment has all of the checksum if it can, which tells it from that of any other message.
        if rest.len() < CHECKSUM_LEN && payload.len() >= CHECKSUM_LEN {
            self.offset = self.message.len().saturating_sub(CHECKSUM_LEN);
        }
        let rest = skip(self.message, self.offset);
        let len = Some(copy(payload, rest)).filter(|_| self.message.len() <= MAX_LEN)?;
        let last = if len == rest.len() { IS_LAST } else { 0 };
        *header = (last | u16::from(checksum & 0xF) << ID_SHIFT | self.offset as u16).to_be_bytes();
        self.offset += len;
        Some(take(packet, HEADER_LEN + len))
    }
}

/// What a gateway tells a node of its packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Receipt {
    /// More of the message is needed.
    Part,
    /// The whole message has been taken. Only this means that it is delivered.
    Whole,
}

/// Puts together the messages of up to `NODES` nodes at once, each of up to `LEN` bytes.
///
/// It takes `LEN` and 152 more bytes for each. One more node takes the place of the one that was heard least lately,
/// which then has to try again.
#[derive(Debug)]
pub struct Assembler<const NODES: usize, const LEN: usize> {
    slots: [Slot<LEN>; NODES],
    packets: u64,
}

#[derive(Debug)]
struct Slot<const LEN: usize> {
    node: u64,
    /// The count of packets when this node was last heard.
    heard: u64,
    id: u8,
    /// It has been forwarded, so a repeat is only answered.
    is_taken: bool,
    /// The length of the message once its last fragment has come, and a bit for each byte that has.
    len: u16,
    has: [u8; MAX_LEN / 8],
    bytes: [u8; LEN],
}

impl<const LEN: usize> Slot<LEN> {
    const EMPTY: Self = Self {
        node: 0,
        heard: 0,
        id: 0,
        is_taken: false,
        len: 0,
        has: [0; MAX_LEN / 8],
        bytes: [0; LEN],
    };

    fn has(&self, at: usize) -> bool {
        self.has.get(at / 8).is_some_and(|bits| bits >> (at % 8) & 1 == 1)
    }

    /// Whether a fragment that ends the message at `end`, if it is the last, can be of the same message.
    fn agrees(&self, offset: usize, payload: &[u8], end: Option<usize>) -> bool {
        let len = usize::from(self.len);
        let is_within = len == 0 || end.map_or(offset + payload.len() < len, |end| end == len);
        is_within
            && (offset..)
                .zip(payload)
                .all(|(at, byte)| !self.has(at) || self.bytes.get(at) == Some(byte))
    }
}

impl<const NODES: usize, const LEN: usize> Assembler<NODES, LEN> {
    /// One that has heard no node.
    pub const fn new() -> Self {
        const {
            assert!(
                NODES > 0 && LEN <= MAX_LEN,
                "it needs a node, and a message has at most 1,024 bytes"
            )
        };
        Self { slots: [Slot::EMPTY; NODES], packets: 0 }
    }

    /// Takes a packet from the node with this address, and gives a message that is whole to `forward`.
    /// Fragments may be lost, repeated or out of order.
    ///
    /// # Errors
    ///
    /// Those of `forward`, after which any repeated fragment tries it again. [`TooLarge`](Rejected::TooLarge) if the
    /// message has over `LEN` bytes, and [`BadMessage`](Rejected::BadMessage) if its fragments do not add up.
    pub fn receive(
        &mut self,
        node: u64,
        packet: &[u8],
        forward: impl FnOnce(&[u8]) -> Result<(), Rejected>,
    ) -> Result<Receipt, Rejected> {
        let (header, payload) = packet.split_first_chunk().ok_or(Rejected::BadMessage)?;
        let header = u16::from_be_bytes(*header);
        if header & IS_MESSAGE != 0 {
            return forward(packet).map(|()| Receipt::Whole);
        }
        let id = (header >> ID_SHIFT) as u8 & 0xF;
        let offset = usize::from(header) % MAX_LEN;
        let end = offset + payload.len();
        if payload.is_empty() || end > LEN {
            return Err(if end > LEN { Rejected::TooLarge } else { Rejected::BadMessage });
        }
        let last = (header & IS_LAST != 0).then_some(end);
        let slot = self
            .slots
            .iter_mut()
            .min_by_key(|slot| (slot.node != node || slot.heard == 0, slot.heard));
        let slot = slot.ok_or(Rejected::QueueFull)?;
        // Two messages can begin alike, so only a repeat of its end is known to be of the one that was taken.
        let is_new = slot.is_taken && (last.is_none() || payload.len() < CHECKSUM_LEN);
        if slot.node != node || slot.id != id || is_new || !slot.agrees(offset, payload, last) {
            *slot = Slot { node, id, ..Slot::EMPTY };
        }
        self.packets += 1;
        slot.heard = self.packets;
        slot.len = last.map_or(slot.len, |end| end as u16);
        copy(skip_mut(&mut slot.bytes, offset), payload);
        for at in offset..end {
            slot.has.get_mut(at / 8).into_iter().for_each(|bits| *bits |= 1 << (at % 8));
        }
        let message = take(&slot.bytes, slot.len.into());
        if message.is_empty() || !(0..message.len()).all(|at| slot.has(at)) {
            return Ok(Receipt::Part);
        }
        if unseal(message, 0).is_none() {
            *slot = Slot::EMPTY;
            return Err(Rejected::BadMessage);
        }
        if !slot.is_taken {
            forward(message)?;
            slot.is_taken = true;
        }
        Ok(Receipt::Whole)
    }
}

impl<const NODES: usize, const LEN: usize> Default for Assembler<NODES, LEN> {
    fn default() -> Self {
        Self::new()
    }
}
