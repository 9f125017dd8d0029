//! The LM3S6965's Ethernet as QEMU has it, for embassy-net. A real one also needs its clock and PHY.

use crate::Registers;
use core::task::Context;
use embassy_net::driver::{Capabilities, Driver, HardwareAddress, LinkState, RxToken, TxToken};
use embassy_net::{IpEndpoint, tcp::TcpSocket};
use embassy_sync::waitqueue::AtomicWaker;

const MAC: Registers = Registers(0x4004_8000);
const RX_CONTROL: usize = 0x08;
const TX_CONTROL: usize = 0x0C;
const DATA: usize = 0x10;
const ADDRESS: usize = 0x14;
const FRAMES_WAITING: usize = 0x34;
const TRANSMIT: usize = 0x38;

const HEADER_LEN: usize = 14;
const MAX_FRAME_LEN: usize = 1514;
/// The chip's queues have a length before each frame, and a checksum after one that came in.
const LENGTH_LEN: usize = 2;
const CHECKSUM_LEN: usize = 4;
type Words = [[u8; 4]; (LENGTH_LEN + MAX_FRAME_LEN).div_ceil(4)];

static STACK: AtomicWaker = AtomicWaker::new();

/// Stands in for the chip's interrupt, which the examples' short vector table lacks.
pub(crate) fn look_for_frames() {
    if MAC.get(FRAMES_WAITING) > 0 {
        STACK.wake();
    }
}

/// The network card.
pub struct Ethernet([u8; 6]);

impl Ethernet {
    /// Turns it on.
    pub fn start() -> Self {
        let [a, b, c, d] = MAC.get(ADDRESS).to_le_bytes();
        let [e, f, ..] = MAC.get(ADDRESS + 4).to_le_bytes();
        MAC.set(TX_CONTROL, 0b1_0111); // Full duplex, with checksums and padding.
        MAC.set(RX_CONTROL, 1);
        log::info!("Ethernet is up");
        Self([a, b, c, d, e, f])
    }
}

/// The right to take one frame from the chip, or to give it one.
pub struct Turn(());

impl RxToken for Turn {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, read: F) -> R {
        let mut words: Words = [MAC.get(DATA).to_le_bytes(); _];
        let len = usize::from(u16::from_le_bytes([words[0][0], words[0][1]]));
        for index in 1..len.div_ceil(4) {
            let word = MAC.get(DATA).to_le_bytes();
            words.get_mut(index).into_iter().for_each(|slot| *slot = word);
        }
        let frame = LENGTH_LEN..len.saturating_sub(CHECKSUM_LEN);
        read(words.as_flattened_mut().get_mut(frame).unwrap_or_default())
    }
}

impl TxToken for Turn {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, len: usize, write: F) -> R {
        let mut words: Words = [[0; 4]; _];
        let (length, frame) = words.as_flattened_mut().split_at_mut(LENGTH_LEN);
        length.copy_from_slice(&((len - HEADER_LEN) as u16).to_le_bytes());
        let result = write(&mut frame[..len]);
        for word in &words[..(LENGTH_LEN + len).div_ceil(4)] {
            MAC.set(DATA, u32::from_le_bytes(*word));
        }
        MAC.set(TRANSMIT, 1);
        while MAC.get(TRANSMIT) != 0 {}
        result
    }
}

impl Driver for Ethernet {
    type RxToken<'a> = Turn;
    type TxToken<'a> = Turn;

    fn receive(&mut self, context: &mut Context<'_>) -> Option<(Turn, Turn)> {
        STACK.register(context.waker());
        (MAC.get(FRAMES_WAITING) > 0).then_some((Turn(()), Turn(())))
    }

    fn transmit(&mut self, _: &mut Context<'_>) -> Option<Turn> {
        Some(Turn(()))
    }

    fn link_state(&mut self, _: &mut Context<'_>) -> LinkState {
        LinkState::Up
    }

    fn capabilities(&self) -> Capabilities {
        let mut capabilities = Capabilities::default();
        capabilities.max_transmission_unit = MAX_FRAME_LEN;
        capabilities
    }

    fn hardware_address(&self) -> HardwareAddress {
        HardwareAddress::Ethernet(self.0)
    }
}

/// Drops the connection that `socket` had, and says whether a new one was made.
pub async fn reconnect(socket: &mut TcpSocket<'_>, to: impl Into<IpEndpoint>) -> bool {
    socket.abort();
    let _ = socket.flush().await;
    socket.connect(to).await.is_ok()
}
