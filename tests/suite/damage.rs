//! Every reader on truncated and mutated files. `RVFUSE_MUTATIONS` sets how many of each seed.

#[path = "../../fuzz/readers.rs"]
mod readers;

use rand::prelude::*;

fn seeds() -> impl Iterator<Item = (&'static str, &'static str)> {
    include_str!("../../fuzz/seeds.txt").lines().flat_map(|line| {
        let (reader, paths) = line.split_once(' ').unwrap();
        paths.split(' ').map(move |path| (reader, path))
    })
}

fn survives(reader: &str, bytes: &[u8]) -> bool {
    std::panic::catch_unwind(|| readers::read(reader, bytes)).is_ok()
}

fn mutated(bytes: &[u8], rng: &mut StdRng) -> Vec<u8> {
    const TOKENS: [&[u8]; 8] =
        [b"(", b"{", b"}", b"\"", b"\n", b"-", b"18446744073709551615", &[0xff; 8]];
    let mut bytes = bytes.to_vec();
    for _ in 0..rng.random_range(1..4) {
        let [at, from] = [(); 2].map(|()| rng.random_range(0..bytes.len()));
        let part = bytes[from..bytes.len().min(from + rng.random_range(1..24))].to_vec();
        match rng.random_range(0..4) {
            0 => bytes[at] ^= 1 << rng.random_range(0..8),
            1 => drop(bytes.splice(at..at, part)),
            2 => drop(bytes.splice(at..bytes.len().min(at + part.len()), part)),
            _ => drop(bytes.splice(at..=at, TOKENS.choose(rng).unwrap().iter().copied())),
        }
    }
    bytes
}

#[test]
fn truncated_and_mutated_seeds_give_an_error_or_a_result() {
    assert!(readers::READERS.iter().all(|(name, _)| seeds().any(|(reader, _)| reader == *name)));
    let mut rng = StdRng::seed_from_u64(9);
    let rounds = std::env::var("RVFUSE_MUTATIONS").map_or(40, |count| count.parse().unwrap());
    for (reader, path) in seeds() {
        let whole = std::fs::read(path).unwrap();
        assert!(readers::read(reader, &whole), "{path} is refused");
        for round in 0..rounds {
            let length = rng.random_range(0..whole.len());
            let bytes =
                if round % 4 == 0 { whole[..length].to_vec() } else { mutated(&whole, &mut rng) };
            assert!(
                survives(reader, &bytes),
                "{path}, round {round}:\n{}",
                String::from_utf8_lossy(&bytes)
            );
        }
    }
}
