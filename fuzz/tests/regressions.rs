//! The inputs with which the fuzzer has found faults. Each lies in the folder of its target.

use std::path::Path;

use apportion_fuzz::TARGETS;

#[test]
fn inputs_that_were_faults_are_handled() {
    let folders = Path::new(env!("CARGO_MANIFEST_DIR")).join("regressions").read_dir().unwrap();
    let mut inputs = 0;
    for folder in folders.map(|entry| entry.unwrap()) {
        let (_, check) = TARGETS.iter().find(|(name, _)| folder.file_name() == *name).unwrap();
        for file in folder.path().read_dir().unwrap() {
            let path = file.unwrap().path();
            println!("{}", path.display());
            check(&std::fs::read(path).unwrap());
            inputs += 1;
        }
    }
    assert!(inputs > 0);
}

/// The fuzzer's first input for frames is a file, which must stay what the protocol writes.
#[test]
fn the_seed_of_frames_is_sound() {
    let seed = include_bytes!("../seeds/frames/plan");
    assert_eq!(seed[..], apportion::private::fuzzing::sound_frames());
    assert!(apportion_fuzz::frames(seed) && !apportion_fuzz::frames(&[&[9], &seed[1..]].concat()));
}
