#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| _ = rvfuse_fuzz::read("llvm", bytes));
