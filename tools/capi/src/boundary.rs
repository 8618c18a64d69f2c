//! Turns errors and panics into messages, and C's strings into Rust's.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

thread_local! {
    static ERROR: RefCell<CString> = RefCell::default();
}

/// Why this thread's latest failed call failed. It is valid until the next one fails.
#[unsafe(no_mangle)]
pub extern "C" fn rvfuse_error() -> *const c_char {
    ERROR.try_with(|error| error.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

/// Gives what `call` gives, or else records why not and gives `failure`.
#[inline(always)]
pub(crate) fn guarded<T>(failure: T, call: impl FnOnce() -> Result<T, String>) -> T {
    let result = catch_unwind(AssertUnwindSafe(call));
    result
        .unwrap_or_else(|_| Err("an internal error occurred in rvfuse".to_owned()))
        .unwrap_or_else(|message| {
            // Only a thread that is ending has lost its storage, and it reads no more errors.
            let _ = ERROR.try_with(|error| error.replace(c_string(&message)));
            failure
        })
}

pub(crate) fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', "?")).unwrap_or_default()
}

pub(crate) fn required<T>(value: Option<T>, name: &str) -> Result<T, String> {
    value.ok_or_else(|| format!("`{name}` is NULL"))
}

pub(crate) unsafe fn text<'t>(pointer: *const c_char) -> Result<Option<&'t str>, String> {
    // SAFETY: the caller passes null or a terminated string.
    let text = (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }.to_str());
    text.transpose().map_err(|_| "a string is not UTF-8".to_owned())
}
