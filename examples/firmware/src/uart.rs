//! The first UART, polled. QEMU connects it to a TCP port.

use embedded_io::{ErrorKind, ErrorType, Read, Write};

/// embedded-io has no timeouts, so it is the connection that gives up on a silent peer.
const TIMEOUT_MILLIS: u32 = 10_000;

/// The UART, as a connection.
pub struct Uart(());

/// The PL011 of the LM3S6965.
#[cfg(not(microbit))]
mod chip {
    use crate::Registers;

    const UART: Registers = Registers(0x4000_C000);
    const DATA: usize = 0;
    const FLAGS: usize = 0x18;
    const CONTROL: usize = 0x30;

    pub fn enable() {
        UART.set(CONTROL, 0x301);
    }

    pub fn send(byte: u8) {
        while UART.get(FLAGS) & 0x20 != 0 {}
        UART.set(DATA, byte.into());
    }

    pub fn receive() -> Option<u8> {
        (UART.get(FLAGS) & 0x10 == 0).then(|| UART.get(DATA) as u8)
    }
}

/// The UART of the nRF51.
#[cfg(microbit)]
mod chip {
    use crate::Registers;

    const UART: Registers = Registers(0x4000_2000);
    const START_RX: usize = 0;
    const START_TX: usize = 8;
    const RX_READY: usize = 0x108;
    const TX_READY: usize = 0x11C;
    const ENABLE: usize = 0x500;
    const RX_DATA: usize = 0x518;
    const TX_DATA: usize = 0x51C;

    pub fn enable() {
        UART.set(ENABLE, 4);
        UART.set(START_RX, 1);
        UART.set(START_TX, 1);
    }

    pub fn send(byte: u8) {
        UART.set(TX_READY, 0);
        UART.set(TX_DATA, byte.into());
        while UART.get(TX_READY) == 0 {}
    }

    pub fn receive() -> Option<u8> {
        (UART.get(RX_READY) != 0).then(|| {
            UART.set(RX_READY, 0);
            UART.get(RX_DATA) as u8
        })
    }
}

impl Uart {
    pub(crate) fn new() -> Self {
        chip::enable();
        Self(())
    }

    /// A UART cannot reconnect. The nearest thing is to drop what is left of the last reply.
    pub fn discard_input(&mut self) {
        while chip::receive().is_some() {}
    }
}

impl ErrorType for Uart {
    type Error = ErrorKind;
}

impl Write for Uart {
    fn write(&mut self, bytes: &[u8]) -> Result<usize, ErrorKind> {
        bytes.iter().for_each(|&byte| chip::send(byte));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> Result<(), ErrorKind> {
        Ok(())
    }
}

impl Read for Uart {
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize, ErrorKind> {
        let Some(slot) = buffer.first_mut() else { return Ok(0) };
        let start = crate::millis();
        while crate::millis().wrapping_sub(start) < TIMEOUT_MILLIS {
            if let Some(byte) = chip::receive() {
                *slot = byte;
                return Ok(1);
            }
        }
        Err(ErrorKind::TimedOut)
    }
}
