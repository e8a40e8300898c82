//! See the function of this name in the library.
#![no_main]

libfuzzer_sys::fuzz_target!(init: apportion_fuzz::start(), |bytes: &[u8]| {
    apportion_fuzz::saved_forest(bytes);
});
