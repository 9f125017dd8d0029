//! The types by which a logger pays for a store only if it has one.

use super::retained::Region;
use crate::engine::MaybeJournal;
use crate::queue::ring::Ring;

/// What keeps a [`Logger`](crate::Logger)'s events through a reset: nothing with `()`, [`Retained`] RAM,
/// `Flash`, or `(Retained, Flash)`. Other crates cannot implement it.
pub trait Keeps<const N: usize>: Parts<N> {}

impl<const N: usize, K: Parts<N>> Keeps<N> for K {}

/// Lets a logger use [`retain`](crate::Logger::retain).
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Retained;

/// Lets a logger use a [`FlashStore`](crate::FlashStore). It takes `N` more bytes of RAM.
#[cfg(feature = "flash")]
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Flash;

/// Other crates cannot name it, which seals [`Keeps`].
pub trait Parts<const N: usize>: 'static {
    type Journal: MaybeJournal<Ring<N>> + Send;
    type Region: MaybeRegion + Send;
    const JOURNAL: Self::Journal;
    const REGION: Self::Region;
    const HAS_FLASH: bool = size_of::<Self::Journal>() > 0;
    const HAS_REGION: bool = size_of::<Self::Region>() > 0;
}

pub trait MaybeRegion {
    fn slot(&mut self) -> Option<&mut Option<Region>>;

    #[inline(always)]
    fn get(&mut self) -> Option<&mut Region> {
        self.slot()?.as_mut()
    }
}

impl MaybeRegion for () {
    #[inline(always)]
    fn slot(&mut self) -> Option<&mut Option<Region>> {
        None
    }
}

impl MaybeRegion for Option<Region> {
    #[inline(always)]
    fn slot(&mut self) -> Option<&mut Option<Region>> {
        Some(self)
    }
}

macro_rules! parts {
    ($keeps:ty: $journal:ty = $no_journal:expr, $region:ty = $no_region:expr) => {
        impl<const N: usize> Parts<N> for $keeps {
            type Journal = $journal;
            type Region = $region;
            const JOURNAL: $journal = $no_journal;
            const REGION: $region = $no_region;
        }
    };
}

parts!((): () = (), () = ());
parts!(Retained: () = (), Option<Region> = None);
#[cfg(feature = "flash")]
parts!(Flash: crate::engine::Journal<Ring<N>> = crate::engine::Journal::closed(Ring::new()), () = ());
#[cfg(feature = "flash")]
parts!((Retained, Flash): <Flash as Parts<N>>::Journal = <Flash as Parts<N>>::JOURNAL, Option<Region> = None);
