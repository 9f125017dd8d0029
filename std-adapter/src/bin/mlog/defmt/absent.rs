//! What stands for `--elf` in a build without the feature.

use crate::failure::Failure;
use serde_json::Value;
use std::path::Path;

pub enum Decoder {}

#[derive(Clone)]
pub enum Stream {}

impl Decoder {
    pub fn open(path: &Path) -> Result<Self, Failure> {
        let why = "cannot be used, since this mlog was built without the cargo feature `elf`";
        Err(Failure::Image { path: path.to_owned(), why: why.to_owned() })
    }

    pub fn stream(&self) -> Stream {
        match *self {}
    }

    pub fn decode(&mut self, _: &Value, _: usize) -> Option<Value> {
        match *self {}
    }
}

impl Stream {
    pub fn push(&mut self, _: &[u8]) -> Vec<u8> {
        match *self {}
    }

    pub fn finish(self) -> Vec<u8> {
        match self {}
    }
}
