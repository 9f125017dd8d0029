//! Compiles and runs the Rust samples of the README and the manual.

#[cfg(all(doctest, feature = "suite"))]
mod manual {
    macro_rules! pages {
        ($($name:ident)*) => {$(
            #[doc = include_str!(concat!("../../docs/", stringify!($name), ".md"))]
            mod $name {}
        )*};
    }

    #[doc = include_str!("../../README.md")]
    mod readme {}

    pages!(architecture bridges delivery firmware mlog performance settings spool testing upgrading wire);
}
