//! Makes a module of the program in each recipe, and a `main` that picks one by its heading.

fn main() {
    let read = |page| {
        println!("cargo::rerun-if-changed=../../docs/{page}.md");
        std::fs::read_to_string(format!("../../docs/{page}.md")).unwrap()
    };
    // Two recipes run the program that the services' guide starts with.
    let service = read("services").split("\n## ").nth(1).unwrap().replace("rust,no_run", "rust");
    let recipes = format!("{}\n## {service}", read("recipes"));
    let (mut modules, mut arms) = (String::new(), String::new());
    for (number, recipe) in recipes.split("\n## ").enumerate() {
        if let Some(program) =
            recipe.split("```rust\n").nth(1).and_then(|rest| rest.split("```").next())
        {
            let heading = recipe.lines().next().unwrap();
            let only = if program.contains("libc::") { "#[cfg(unix)]" } else { "" };
            modules +=
                &format!("{only} mod recipe{number} {{ {program} pub fn run() {{ main() }} }}\n");
            arms += &format!("{only} {heading:?} => recipe{number}::run(),\n");
        }
    }
    let main = format!(
        "fn main() {{ match &*std::env::args().nth(1).unwrap() {{ {arms} other => panic!(\"{{other}}\") }} }}"
    );
    std::fs::write(std::env::var("OUT_DIR").unwrap() + "/recipes.rs", modules + &main).unwrap();
}
