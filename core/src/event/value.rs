//! A caller's `Serialize` as JSON. Only firmware that logs a float links the code for one.

use crate::bytes::float::float;
use crate::bytes::json::{Sink, Text, escaped, integer, string};
use core::fmt;
use serde::ser::{self, Serialize};

/// Arrays and objects nest at most this deep in a field, which bounds the stack.
const MAX_DEPTH: u8 = 16;

/// The value of a field: anything that implements `serde::Serialize`, or a [`Fixed`](crate::Fixed).
///
/// A value that fails to serialize, or has a map key that JSON cannot express, is sent as the
/// string `failed to serialize`. One nested more than 16 deep makes the event
/// [too large](crate::Rejected::TooLarge).
pub trait Value {
    #[doc(hidden)]
    fn write_json(&self, out: &mut dyn Sink) -> Result<(), Fault>;
}

impl<T: Serialize + ?Sized> Value for T {
    fn write_json(&self, out: &mut dyn Sink) -> Result<(), Fault> {
        self.serialize(Json { out, depth: 0, is_key: false })
    }
}

/// Why a value has no JSON. Other crates cannot name it, which seals [`Value`].
#[derive(Debug)]
pub enum Fault {
    Invalid,
    TooDeep,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the value cannot be written as JSON")
    }
}

impl core::error::Error for Fault {}

impl ser::Error for Fault {
    fn custom<T: fmt::Display>(_: T) -> Self {
        Self::Invalid
    }
}

type Done = Result<(), Fault>;

struct Json<'a> {
    out: &'a mut dyn Sink,
    depth: u8,
    /// A key must be a string, so scalars get quotes and the rest fails.
    is_key: bool,
}

impl<'a> Json<'a> {
    #[inline]
    fn scalar(self, write: impl FnOnce(&mut dyn Sink)) -> Done {
        if self.is_key {
            self.out.put(b"\"");
        }
        write(self.out);
        if self.is_key {
            self.out.put(b"\"");
        }
        Ok(())
    }

    #[inline]
    fn integer(self, negative: bool, size: u64) -> Done {
        self.scalar(|out| {
            if negative {
                out.put(b"-");
            }
            integer(size, out);
        })
    }

    fn wide(self, n: impl fmt::Display) -> Done {
        self.scalar(|out| {
            let _ = fmt::write(&mut Text(|text: &[u8]| out.put(text)), format_args!("{n}"));
        })
    }

    /// JSON has no infinity and no NaN.
    fn float(self, is_finite: bool, write: impl FnOnce(&mut dyn Sink)) -> Done {
        self.scalar(|out| if is_finite { write(out) } else { out.put(b"null") })
    }

    fn deeper(self) -> Result<Self, Fault> {
        match (self.is_key, self.depth) {
            (true, _) => Err(Fault::Invalid),
            (_, MAX_DEPTH..) => Err(Fault::TooDeep),
            (_, depth) => Ok(Self { depth: depth + 1, ..self }),
        }
    }

    fn open(self, start: &[u8], end: &'static [u8]) -> Result<Members<'a>, Fault> {
        let Self { out, depth, .. } = self.deeper()?;
        out.put(start);
        Ok(Members { out, depth, end, is_first: true })
    }

    /// Opens `{"variant":` and then `start`.
    fn variant(self, name: &str, start: &[u8], end: &'static [u8]) -> Result<Members<'a>, Fault> {
        let members = self.open(b"{", end)?;
        string(name.as_bytes(), members.out);
        members.out.put(b":");
        members.out.put(start);
        Ok(members)
    }
}

macro_rules! integers {
    ($($signed:ident $i:ty, $unsigned:ident $u:ty;)*) => {$(
        #[inline]
        fn $signed(self, n: $i) -> Done {
            self.integer(n < 0, n.unsigned_abs().into())
        }

        #[inline]
        fn $unsigned(self, n: $u) -> Done {
            self.integer(false, n.into())
        }
    )*};
}

impl<'a> ser::Serializer for Json<'a> {
    type Ok = ();
    type Error = Fault;
    type SerializeSeq = Members<'a>;
    type SerializeTuple = Members<'a>;
    type SerializeTupleStruct = Members<'a>;
    type SerializeTupleVariant = Members<'a>;
    type SerializeMap = Members<'a>;
    type SerializeStruct = Members<'a>;
    type SerializeStructVariant = Members<'a>;

    integers! {
        serialize_i8 i8, serialize_u8 u8;
        serialize_i16 i16, serialize_u16 u16;
        serialize_i32 i32, serialize_u32 u32;
        serialize_i64 i64, serialize_u64 u64;
    }

    fn serialize_i128(self, n: i128) -> Done {
        self.wide(n)
    }

    fn serialize_u128(self, n: u128) -> Done {
        self.wide(n)
    }

    fn serialize_f32(self, n: f32) -> Done {
        self.float(n.is_finite(), |out| float(n, out))
    }

    fn serialize_f64(self, n: f64) -> Done {
        self.float(n.is_finite(), |out| out.put(ryu::Buffer::new().format_finite(n).as_bytes()))
    }

    fn serialize_bool(self, value: bool) -> Done {
        self.scalar(|out| out.put(if value { b"true" } else { b"false" }))
    }

    fn serialize_char(self, value: char) -> Done {
        self.serialize_str(value.encode_utf8(&mut [0; 4]))
    }

    fn serialize_str(self, text: &str) -> Done {
        string(text.as_bytes(), self.out);
        Ok(())
    }

    fn collect_str<T: fmt::Display + ?Sized>(self, value: &T) -> Done {
        self.out.put(b"\"");
        let mut inside = Text(|text: &[u8]| escaped(text, self.out));
        fmt::write(&mut inside, format_args!("{value}")).map_err(|_| Fault::Invalid)?;
        self.out.put(b"\"");
        Ok(())
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Done {
        self.collect_seq(bytes)
    }

    fn serialize_unit(self) -> Done {
        self.scalar(|out| out.put(b"null"))
    }

    fn serialize_none(self) -> Done {
        self.serialize_unit()
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Done {
        value.serialize(self)
    }

    fn serialize_unit_struct(self, _: &str) -> Done {
        self.serialize_unit()
    }

    fn serialize_unit_variant(self, _: &str, _: u32, variant: &str) -> Done {
        self.serialize_str(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, value: &T) -> Done {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T>(self, _: &str, _: u32, variant: &str, value: &T) -> Done
    where
        T: Serialize + ?Sized,
    {
        let mut members = self.variant(variant, b"", b"}")?;
        members.next(value, false)?;
        members.close()
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Members<'a>, Fault> {
        self.open(b"[", b"]")
    }

    fn serialize_tuple(self, _: usize) -> Result<Members<'a>, Fault> {
        self.open(b"[", b"]")
    }

    fn serialize_tuple_struct(self, _: &str, _: usize) -> Result<Members<'a>, Fault> {
        self.open(b"[", b"]")
    }

    fn serialize_tuple_variant(
        self,
        _: &str,
        _: u32,
        variant: &str,
        _: usize,
    ) -> Result<Members<'a>, Fault> {
        self.variant(variant, b"[", b"]}")
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Members<'a>, Fault> {
        self.open(b"{", b"}")
    }

    fn serialize_struct(self, _: &str, _: usize) -> Result<Members<'a>, Fault> {
        self.open(b"{", b"}")
    }

    fn serialize_struct_variant(
        self,
        _: &str,
        _: u32,
        variant: &str,
        _: usize,
    ) -> Result<Members<'a>, Fault> {
        self.variant(variant, b"{", b"}}")
    }
}

/// The inside of an array or an object.
struct Members<'a> {
    out: &'a mut dyn Sink,
    depth: u8,
    end: &'static [u8],
    is_first: bool,
}

impl Members<'_> {
    fn next<T: Serialize + ?Sized>(&mut self, value: &T, is_key: bool) -> Done {
        if !core::mem::take(&mut self.is_first) {
            self.out.put(b",");
        }
        value.serialize(Json { out: self.out, depth: self.depth, is_key })
    }

    fn value<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
        self.out.put(b":");
        value.serialize(Json { out: self.out, depth: self.depth, is_key: false })
    }

    fn close(self) -> Done {
        self.out.put(self.end);
        Ok(())
    }
}

macro_rules! compound {
    ($($name:ident { $($methods:tt)* })*) => {$(
        impl ser::$name for Members<'_> {
            type Ok = ();
            type Error = Fault;

            compound!(@$($methods)*);

            fn end(self) -> Done {
                self.close()
            }
        }
    )*};
    (@elements $method:ident) => {
        fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
            self.next(value, false)
        }
    };
    (@fields) => {
        fn serialize_field<T: Serialize + ?Sized>(&mut self, key: &str, value: &T) -> Done {
            self.next(key, true)?;
            self.value(value)
        }
    };
    (@entries) => {
        fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Done {
            self.next(key, true)
        }

        fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Done {
            self.value(value)
        }
    };
}

compound! {
    SerializeSeq { elements serialize_element }
    SerializeTuple { elements serialize_element }
    SerializeTupleStruct { elements serialize_field }
    SerializeTupleVariant { elements serialize_field }
    SerializeStruct { fields }
    SerializeStructVariant { fields }
    SerializeMap { entries }
}
