//! A flash that enforces NOR's rules, as strictly as one with ECC, and whose power can be cut.

use embedded_storage::nor_flash::{self as blocking, ErrorType, NorFlashErrorKind as Error};
use embedded_storage_async::nor_flash as asynchronous;
use std::cell::{RefCell, RefMut};
use std::rc::Rc;

pub const PAGE: usize = 512;

#[derive(Clone, Default)]
pub struct State {
    pub bytes: Vec<u8>,
    /// Which bytes are in a word that was written, or begun to be, since its page was erased whole.
    is_written: Vec<bool>,
    pub erases: Vec<u32>,
    /// How many bytes have been written or erased, and at which count the power goes.
    pub work: usize,
    pub cut_at: Option<usize>,
    pub is_off: bool,
    pub refuses_writes: bool,
    pub refuses_erases: bool,
    pub refuses_reads: bool,
    /// This page cannot be erased, and that one erases well and then takes no write.
    pub stuck_page: Option<usize>,
    pub dead_page: Option<usize>,
    pub erases_to_zero: bool,
    /// A word whose write was torn fails to read until it is erased.
    pub has_ecc: bool,
    torn: Vec<usize>,
    pub reads: usize,
}

/// Clones are the same chip. Its words have `WORD` bytes, and its pages `LEN`.
#[derive(Clone)]
pub struct Nor<const WORD: usize, const LEN: usize = PAGE>(Rc<RefCell<State>>);

impl<const WORD: usize, const LEN: usize> Nor<WORD, LEN> {
    pub fn new(pages: usize, fill: u8) -> Self {
        Self::holding(vec![fill; pages * LEN])
    }

    pub fn holding(bytes: Vec<u8>) -> Self {
        let is_written = Vec::from_iter(bytes.iter().map(|&byte| byte != 0xFF));
        Self(Rc::new(RefCell::new(State {
            erases: vec![0; bytes.len() / LEN],
            bytes,
            is_written,
            ..State::default()
        })))
    }

    pub fn state(&self) -> RefMut<'_, State> {
        self.0.borrow_mut()
    }

    pub fn range(&self) -> std::ops::Range<u32> {
        0..self.state().bytes.len() as u32
    }
}

impl State {
    /// Other firmware has used these bytes.
    #[allow(dead_code)]
    pub fn scribble(&mut self, range: std::ops::Range<usize>, noise: impl FnMut() -> u8) {
        self.bytes[range.clone()].fill_with(noise);
        self.is_written[range].fill(true);
    }

    /// Changes a byte. If the power goes now, only some of its bits change.
    fn set(&mut self, at: usize, byte: u8) -> Result<(), Error> {
        if self.is_off {
            return Err(Error::Other);
        }
        self.is_off = self.cut_at == Some(self.work);
        let changed = if self.is_off { 0x5B } else { 0xFF };
        self.bytes[at] = self.bytes[at] & !changed | byte & changed;
        self.work += 1;
        if self.is_off { Err(Error::Other) } else { Ok(()) }
    }
}

impl<const WORD: usize, const LEN: usize> ErrorType for Nor<WORD, LEN> {
    type Error = Error;
}

impl<const WORD: usize, const LEN: usize> blocking::ReadNorFlash for Nor<WORD, LEN> {
    const READ_SIZE: usize = if WORD > 4 { 4 } else { 1 };

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Error> {
        blocking::check_read(self, offset, bytes.len()).unwrap();
        let mut state = self.state();
        let range = offset as usize..offset as usize + bytes.len();
        state.reads += 1;
        let is_torn = state.torn.iter().any(|&at| at < range.end && range.start < at + WORD);
        if state.is_off || state.refuses_reads || (state.has_ecc && is_torn) {
            return Err(Error::Other);
        }
        bytes.copy_from_slice(&state.bytes[range]);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.range().len()
    }
}

impl<const WORD: usize, const LEN: usize> blocking::NorFlash for Nor<WORD, LEN> {
    const WRITE_SIZE: usize = WORD;
    const ERASE_SIZE: usize = LEN;

    /// The order in which bytes go is scattered, as it is in a real page.
    fn erase(&mut self, from: u32, to: u32) -> Result<(), Error> {
        blocking::check_erase(self, from, to).unwrap();
        let (mut state, from, to) = (self.state(), from as usize, to as usize);
        if state.is_off || state.refuses_erases || state.stuck_page == Some(from / LEN) {
            return Err(Error::Other);
        }
        state.is_written[from..to].fill(true);
        state.erases[from / LEN] += 1;
        let erased = if state.erases_to_zero { 0 } else { 0xFF };
        (0..to - from).try_for_each(|n| state.set(to - 1 - n * 37 % (to - from), erased))?;
        state.is_written[from..to].fill(false);
        state.torn.retain(|at| !(from..to).contains(at));
        Ok(())
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Error> {
        blocking::check_write(self, offset, bytes.len()).unwrap();
        let mut state = self.state();
        for (at, word) in (offset as usize..).step_by(WORD).zip(bytes.chunks(WORD)) {
            if state.is_off || state.refuses_writes || state.dead_page == Some(at / LEN) {
                return Err(Error::Other);
            }
            assert!(
                !state.is_written[at..at + WORD].contains(&true),
                "the word at {at} is written twice"
            );
            state.is_written[at..at + WORD].fill(true);
            let written = (at..).zip(word).try_for_each(|(at, &byte)| state.set(at, byte));
            written.inspect_err(|_| state.torn.push(at))?;
        }
        Ok(())
    }
}

/// Each async operation pauses before and after it takes effect.
async fn slowly<R>(operation: impl FnOnce() -> R) -> R {
    async fn pause() {
        let mut has_paused = false;
        std::future::poll_fn(|_| {
            if std::mem::replace(&mut has_paused, true) {
                std::task::Poll::Ready(())
            } else {
                std::task::Poll::Pending
            }
        })
        .await;
    }
    pause().await;
    let result = operation();
    pause().await;
    result
}

impl<const WORD: usize, const LEN: usize> asynchronous::ReadNorFlash for Nor<WORD, LEN> {
    const READ_SIZE: usize = <Self as blocking::ReadNorFlash>::READ_SIZE;

    async fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Error> {
        slowly(|| blocking::ReadNorFlash::read(self, offset, bytes)).await
    }

    fn capacity(&self) -> usize {
        self.range().len()
    }
}

impl<const WORD: usize, const LEN: usize> asynchronous::NorFlash for Nor<WORD, LEN> {
    const WRITE_SIZE: usize = WORD;
    const ERASE_SIZE: usize = LEN;

    async fn erase(&mut self, from: u32, to: u32) -> Result<(), Error> {
        slowly(|| blocking::NorFlash::erase(self, from, to)).await
    }

    async fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Error> {
        slowly(|| blocking::NorFlash::write(self, offset, bytes)).await
    }
}
