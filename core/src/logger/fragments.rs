//! A message in packets that are too small for it, and putting it together again.
//!
//! A fragment says at which byte it starts, so the size of a packet may change at any time. The last one has all of
//! the message's checksum. That alone tells whether the others have come, and that they are of the same message.

use crate::bytes::math::{copy, skip, take};
use crate::engine::stats::Rejected;
use crate::wire::compact::{CHECKSUM_LEN, unseal};

/// A fragment starts with two bytes, high first: a zero bit, which no message starts with; whether it is the last;
/// and its offset.
const HEADER_LEN: usize = 2;
const IS_MESSAGE: u16 = 1 << 15;
const IS_LAST: u16 = 1 << 14;
const MAX_LEN: usize = 1 << 14;

/// What is still to be sent of a [`Message`](crate::Message).
///
/// Keep a copy to go back to a packet that was lost, and then send the last one again.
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
    /// `None` after the last, and if `packet` has under 6 bytes or the message over 16 KiB.
    pub fn next_packet<'b>(&mut self, packet: &'b mut [u8]) -> Option<&'b [u8]> {
        let len = self.message.len();
        if self.offset == 0 && len <= packet.len() {
            self.offset = copy(packet, self.message);
            return Some(take(packet, len));
        }
        let (header, payload) = packet.split_first_chunk_mut()?;
        if self.offset >= len || payload.len() < CHECKSUM_LEN || len > MAX_LEN {
            return None;
        }
        let start = self.offset.min(len.saturating_sub(CHECKSUM_LEN));
        let copied = copy(payload, skip(self.message, start));
        self.offset = start + copied;
        let last = if self.offset == len { IS_LAST } else { 0 };
        *header = (last | start as u16).to_be_bytes();
        Some(take(packet, HEADER_LEN + copied))
    }
}

/// What a gateway tells a node of its packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Receipt {
    /// More of the message is needed, and then its last packet.
    Part,
    /// The whole message has been taken. Only this means that it is delivered, and only its last packet gets it.
    Whole,
}

/// Puts together the messages of up to `NODES` nodes at once, each of up to `LEN` bytes.
///
/// It takes `LEN` and about 20 more bytes for each. One more node takes the place of the one that was heard least
/// lately, which may then have to try again.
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
    /// The bytes are a message that has been forwarded, so a repeat of its end is only answered.
    is_taken: bool,
    bytes: [u8; LEN],
}

impl<const NODES: usize, const LEN: usize> Assembler<NODES, LEN> {
    /// One that has heard no node.
    pub const fn new() -> Self {
        const { assert!(NODES > 0, "it needs room for a node") };
        let slots = [const { Slot { node: 0, heard: 0, is_taken: false, bytes: [0; LEN] } }; NODES];
        Self { slots, packets: 0 }
    }

    /// Takes a packet from the node with this address, and gives a message that is whole to `forward`.
    /// Fragments may be lost, repeated or out of order. The message is looked at whenever its last one comes.
    ///
    /// # Errors
    ///
    /// Those of `forward`, after which a repeat of the last fragment tries it again.
    /// [`TooLarge`](Rejected::TooLarge) if the message has over `LEN` bytes, and
    /// [`BadMessage`](Rejected::BadMessage) if the packet is too short for a fragment.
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
        if payload.len() < CHECKSUM_LEN {
            return Err(Rejected::BadMessage);
        }
        let is_last = header & IS_LAST != 0;
        let start = usize::from(header) % MAX_LEN;
        let end = start + payload.len();
        let slot = self
            .slots
            .iter_mut()
            .min_by_key(|slot| (slot.node != node || slot.heard == 0, slot.heard));
        let slot = slot.ok_or(Rejected::QueueFull)?;
        let place = slot.bytes.get_mut(start..end).ok_or(Rejected::TooLarge)?;
        slot.is_taken &= is_last && slot.node == node && place == payload;
        copy(place, payload);
        self.packets += 1;
        slot.heard = self.packets;
        slot.node = node;
        let message = take(&slot.bytes, end);
        if !is_last || unseal(message, 0).is_none() {
            return Ok(Receipt::Part);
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
