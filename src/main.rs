/// Entries and index pages are made on one thread and freed on another. The system allocator is
/// slower at that, and keeps much of what is freed.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    lazaret::cli::main()
}
