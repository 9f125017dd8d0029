//! A node whose logs, and those of smoltcp, are defmt's. They wait in retained RAM, outlive a panic
//! half way, and go over the UART to `mlog pipe --elf`. It links no `core::fmt`.

#![no_std]
#![no_main]

use board::{Uart, Uptime};
use core::sync::atomic::AtomicU32;
use cortex_m_rt::{entry, exception};
use master_log_core::{Event, Identity, Logger, MessagePoll, Retained};
use smoltcp_with_defmt::socket::udp::{PacketBuffer, PacketMetadata, Socket};
use smoltcp_with_defmt::wire::Ipv4Address;

/// What a LoRaWAN packet holds at its fastest rates.
const PACKET_LEN: usize = 242;

// SAFETY: start-up leaves this section as it is, and any bits are a valid `AtomicU32`.
#[unsafe(link_section = ".uninit.log")]
static KEPT: [AtomicU32; 1024] = [const { AtomicU32::new(0) }; 1024];

static LOG: Logger<Uptime, 2048, 128, Retained> = Logger::new(Uptime);
master_log_core::defmt_logger!(LOG);

/// `defmt::panic!`, `assert!` and `unwrap!` have logged their message by now.
#[defmt::panic_handler]
fn after_defmt_panic() -> ! {
    board::reset::now()
}

/// The message of any other panic would need `core::fmt`.
#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    if let Some(place) = info.location() {
        defmt::error!("panicked at {=str}:{=u32}", place.file(), place.line());
    }
    board::reset::now()
}

#[exception]
fn SysTick() {
    board::tick();
}

fn send(uart: &mut Uart) {
    LOG.flush();
    while let MessagePoll::Send(message) = LOG.poll_message(&mut [0; PACKET_LEN]) {
        let _ = message.write_line(uart);
    }
}

/// smoltcp logs each datagram that it is given.
fn use_smoltcp() {
    let mut headers = [PacketMetadata::EMPTY];
    let mut payload = [0; 16];
    let outgoing = PacketBuffer::new(&mut headers[..], &mut payload[..]);
    let mut socket = Socket::new(PacketBuffer::new(&mut [][..], &mut [][..]), outgoing);
    defmt::unwrap!(socket.bind(5683));
    defmt::unwrap!(socket.send_slice(b"hello", (Ipv4Address::new(192, 0, 2, 1), 5683)));
}

#[entry]
fn main() -> ! {
    let mut uart = board::start();
    let boot = board::reset::count_boot();
    LOG.retain(&KEPT);
    // This count starts over at power-on, so a product would add a random number.
    LOG.identify(Identity::new("tank-3", "1.0.0", 100 + u64::from(boot)));
    let _ = LOG.log(&Event::new("Booted"));
    use_smoltcp();

    for tick in boot * 100..200 {
        // The ticks since the last send are still in the queue then.
        defmt::assert!(boot > 0 || tick < 100, "the pump stalled at tick {=u32}", tick);
        defmt::info!("tick {=u32}", tick);
        if tick % 40 == 39 {
            send(&mut uart);
        }
    }
    let stats = LOG.stats();
    board::exit(stats.pending + stats.lost() + stats.turned_away() == 0)
}
