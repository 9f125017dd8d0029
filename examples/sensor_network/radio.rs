//! A link with small packets, which loses some and repeats others.

/// What a LoRaWAN packet holds at its fastest rates.
pub const PACKET_LEN: usize = 242;

#[derive(Debug, Default)]
pub struct Radio {
    pub packets: u32,
    pub lost: u32,
    pub repeated: u32,
}

impl Radio {
    /// Carries `packet` to `receive`, and says whether its yes came back.
    pub fn send(&mut self, packet: &[u8], receive: impl Fn(&[u8]) -> bool) -> bool {
        assert!(packet.len() <= PACKET_LEN);
        self.packets += 1;
        if self.loses() {
            return false;
        }
        let is_taken = receive(packet);
        if fastrand::u8(..10) == 0 {
            self.repeated += 1;
            receive(packet);
        }
        is_taken && !self.loses()
    }

    fn loses(&mut self) -> bool {
        let is_lost = fastrand::u8(..10) == 0;
        self.lost += u32::from(is_lost);
        is_lost
    }
}
