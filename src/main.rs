/// Entries are made on one thread and freed on another, which costs the system allocator a tenth of all time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    lazaret::cli::main()
}
