use crate::*;

#[test]
fn help_wraps_at_words() {
    for command in
        [&[][..], &["send"], &["run"], &["pipe"], &["follow"], &["spool"], &["listen"], &["check"]]
    {
        let help = |columns| run(bare(command).arg("--help").env("COLUMNS", columns), "").out;
        let (narrow, wide) = (help("60"), help("100"));
        assert!(narrow.lines().all(|line| line.chars().count() <= 60), "{narrow}");
        assert!(narrow.split_whitespace().eq(wide.split_whitespace()) && wide.contains("Example"));
    }
}

#[test]
fn completions_know_the_options_whatever_the_settings_are() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let ran = run(bare(&["completions", shell]).env("MASTER_LOG_API_KEY_FILE", "missing"), "");
        assert!(ran.status == 0 && ran.out.contains("dry-run"), "{shell}: {}", ran.err);
    }
}
