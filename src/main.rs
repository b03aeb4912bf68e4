/// Entries and index pages are made on one thread and freed on another. The system allocator is
/// slower at that, and keeps much of what is freed.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay`, for which the bindings have no name.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;
/// Its default, a second, keeps about 50 MB of freed memory while an import runs.
const PURGE_DELAY_MS: std::ffi::c_long = 50;

fn main() -> std::process::ExitCode {
    #[expect(unsafe_code, reason = "the allocator has no safe way to take a setting")]
    // SAFETY: it only stores a number, and no other thread has been started.
    unsafe {
        libmimalloc_sys::mi_option_set_default(PURGE_DELAY, PURGE_DELAY_MS)
    };
    lazaret::cli::main()
}
