//! Picks the board and its memory from the target.

fn main() {
    let is_microbit = std::env::var("TARGET").is_ok_and(|target| target.starts_with("thumbv6m"));
    // The rest of the micro:bit's flash is for `recorder` to write.
    let (flash, ram) = if is_microbit { (224, 16) } else { (256, 64) };
    let mut memory = format!(
        "MEMORY {{\n  FLASH : ORIGIN = 0, LENGTH = {flash}K\n  RAM : ORIGIN = 0x20000000, LENGTH = {ram}K\n}}\n"
    );
    memory += include_str!("retained.x");
    if cfg!(feature = "defmt") {
        memory += include_str!("build-id.x");
        println!("cargo::rustc-link-arg-bins=-Tdefmt.x");
        println!("cargo::rustc-link-arg-bins=--build-id=sha1");
    }
    let out = std::env::var("OUT_DIR").expect("cargo sets it");
    std::fs::write(format!("{out}/memory.x"), memory).expect("the build folder is writable");
    std::fs::write(format!("{out}/device.x"), "").expect("the build folder is writable");
    println!("cargo::rustc-link-search={out}");
    println!("cargo::rustc-link-arg-bins=-Tlink.x");
    println!("cargo::rustc-check-cfg=cfg(microbit)");
    println!(
        r#"cargo::rustc-check-cfg=cfg(with, values("fixed", "chatter", "lean", "retained", "flash"))"#
    );
    println!(r#"cargo::rustc-check-cfg=cfg(logger, values("rtt", "text"))"#);
    println!("cargo::rustc-check-cfg=cfg(more_statements, other_words)");
    if is_microbit {
        println!("cargo::rustc-cfg=microbit");
    }
}
