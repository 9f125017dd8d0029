//! A serial port, for which a pseudo-terminal stands in.

use crate::*;
use nix::fcntl::OFlag;
use nix::pty::{grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::termios::{LocalFlags, tcgetattr};

#[test]
fn every_byte_from_a_port_is_data_and_unplugging_it_is_a_failure() {
    let mut device = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC).unwrap();
    grantpt(&device).and_then(|()| unlockpt(&device)).unwrap();
    let (receiver, port) = (receiver(), ptsname_r(&device).unwrap());
    // As a service it leads a session, and a terminal that it opens could become its own.
    let child = shell(&receiver, &format!("exec setsid -w mlog pipe {port}")).spawn().unwrap();
    eventually(|| !tcgetattr(&device).unwrap().local_flags.contains(LocalFlags::ISIG));
    device.write_all(b"a\x03b\r\n\x04c\x7f\r\nlast words").unwrap();
    assert!(receiver.wait_for_events(2, LONG));
    drop(device);
    let ran = wait(child);
    assert!(ran.status == 1 && ran.err.contains(&format!("{port}\" has hung up")), "{ran:?}");
    assert_eq!(receiver.bodies(), ["a\x03b", "\x04c\x7f", "last words"]);
}
