fn main() {
    // `include_dir!` cannot tell Cargo that a file was added to the console.
    println!("cargo::rerun-if-changed=console");
}
