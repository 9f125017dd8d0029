//! The types by which a logger pays for a store only if it has one.

use super::region::{Old, Region};
use super::shelf::Shelf;
use core::sync::atomic::AtomicU32;

/// What keeps a [`Logger`](crate::Logger)'s events through a reset: nothing with `()`, [`Retained`] RAM,
/// `Flash`, or `(Retained, Flash)`. [`RetainedLean`] can stand for `Retained`. Other crates cannot implement it.
pub trait Keeps<const N: usize>: Parts<N> {}

impl<const N: usize, K: Parts<N>> Keeps<N> for K {}

/// Lets a logger use [`retain`](crate::Logger::retain).
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Retained;

/// [`Retained`] without the reader of version 1 regions, which is most of its flash. It is for firmware that never
/// replaces one built with the first release of retained RAM. Events of such a region are reported as damaged.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct RetainedLean;

/// Lets a logger use a [`FlashStore`](crate::FlashStore).
#[cfg(feature = "flash")]
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Flash;

/// Other crates cannot name it, which seals [`Keeps`].
pub trait Parts<const N: usize>: Stores {}

impl<const N: usize, K: Stores> Parts<N> for K {}

/// Each type is what it is named for, or `()`, whose code is compiled away.
pub trait Stores: 'static {
    type Region: Maybe<Region> + Send;
    type Words: Maybe<&'static [AtomicU32]> + Copy;
    type Skew: Maybe<[AtomicU32; 2]> + Send + Sync;
    type Old: Maybe<Old> + Send;
    type Shelf: Maybe<Shelf> + Send;
    const READS_VERSION_1: bool = size_of::<Self::Old>() > 0;
    const HAS_REGION: bool = size_of::<Self::Region>() > 0;
    const HAS_FLASH: bool = size_of::<Self::Shelf>() > 0;
}

pub trait Maybe<T> {
    /// All zero, so that it takes no flash in a `static`.
    const BLANK: Self;
    fn get(&self) -> Option<&T>;
    fn get_mut(&mut self) -> Option<&mut T>;
    fn set(&mut self, value: T);
}

impl<T> Maybe<T> for () {
    const BLANK: Self = ();

    #[inline(always)]
    fn get(&self) -> Option<&T> {
        None
    }

    #[inline(always)]
    fn get_mut(&mut self) -> Option<&mut T> {
        None
    }

    #[inline(always)]
    fn set(&mut self, _: T) {}
}

impl<T> Maybe<T> for Option<T> {
    const BLANK: Self = None;

    #[inline(always)]
    fn get(&self) -> Option<&T> {
        self.as_ref()
    }

    #[inline(always)]
    fn get_mut(&mut self) -> Option<&mut T> {
        self.as_mut()
    }

    #[inline(always)]
    fn set(&mut self, value: T) {
        *self = Some(value);
    }
}

/// A part that is there from the start.
macro_rules! always {
    ($part:ty = $blank:expr) => {
        impl Maybe<$part> for $part {
            #[allow(clippy::declare_interior_mutable_const)]
            const BLANK: Self = $blank;

            #[inline(always)]
            fn get(&self) -> Option<&Self> {
                Some(self)
            }

            #[inline(always)]
            fn get_mut(&mut self) -> Option<&mut Self> {
                Some(self)
            }

            fn set(&mut self, value: Self) {
                *self = value;
            }
        }
    };
}

always!([AtomicU32; 2] = [AtomicU32::new(0), AtomicU32::new(0)]);
always!(Shelf = Shelf::UNMOUNTED);

macro_rules! stores {
    ($keeps:ty: $region:ty, $words:ty, $skew:ty, $old:ty, $shelf:ty) => {
        impl Stores for $keeps {
            type Region = $region;
            type Words = $words;
            type Skew = $skew;
            type Old = $old;
            type Shelf = $shelf;
        }
    };
    ($keeps:ty: retained, $old:ty, $shelf:ty) => {
        stores!($keeps: Option<Region>, Option<&'static [AtomicU32]>, [AtomicU32; 2], $old, $shelf);
    };
}

stores!((): (), (), (), (), ());
stores!(Retained: retained, Option<Old>, ());
stores!(RetainedLean: retained, (), ());
#[cfg(feature = "flash")]
stores!(Flash: (), (), (), (), Shelf);
#[cfg(feature = "flash")]
stores!((Retained, Flash): retained, Option<Old>, Shelf);
#[cfg(feature = "flash")]
stores!((RetainedLean, Flash): retained, (), Shelf);
