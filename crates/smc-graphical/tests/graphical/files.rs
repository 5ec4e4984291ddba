//! UAI and LDA-C files.

use smc_core::Stream;
use smc_graphical::{Decomposition, TopicModel, read_documents, read_uai};
use smc_testkit::{assert_close, assert_mean};

use crate::sized;

/// Rain with chance 0.2; the grass is wet with chance 0.9 if it rains, and never otherwise.
const RAIN: &str = "BAYES\n2\n2 2\n2\n1 0\n2 0 1\n\n2\n0.8 0.2\n4\n1 0\n0.1 0.9\n";

fn chance(evidence: &str) -> smc_core::Result<f64> {
    let graph = read_uai(("rain.uai", RAIN), Some(("rain.uai.evid", evidence)))?;
    Ok(Decomposition::default().of_graph(&graph, &sized(1, 10))?.log_evidence.unwrap().exp())
}

#[test]
fn evidence_is_read_in_both_forms_and_the_impossible_is_reported() {
    for (evidence, exact) in
        [("", 1.0), ("0", 1.0), ("1 1 1", 0.18), ("1\r\n1 1 0\r\n", 0.82), ("2 0 1 1 0", 0.02)]
    {
        assert_close(chance(evidence).unwrap(), exact, 1e-12);
    }
    for evidence in ["2 0 0 1 1", "2 0 0 0 1"] {
        assert!(chance(evidence).unwrap_err().to_string().contains("the evidence is impossible"));
    }
}

#[test]
fn a_malformed_file_gets_its_line_and_cause() {
    for (from, to, words) in [
        ("BAYES", "CSV", "line 1: expected MARKOV or BAYES"),
        ("\n2\n2 2", "\n99999999999999\n2 2", "line 2: it declares 99999999999999 variables"),
        ("2 0 1", "2 0 7", "line 6: expected a variable below 2"),
        ("2 0 1", "2 0 0", "line 6: expected a variable below 2, once"),
        ("\n4\n", "\n3\n", "line 10: table 1 declares 3 entries"),
        ("0.1", "-0.1", "line 12: expected a finite number"),
        (" 0.9\n", "", "line 12: the file ends"),
        ("0.9", "0.9\n5", "line 13: the file goes on"),
    ] {
        let message =
            read_uai(("rain.uai", &RAIN.replace(from, to)), None).err().unwrap().to_string();
        assert!(message.contains(words), "{message}");
    }
    assert!(
        chance("1 1 2")
            .unwrap_err()
            .to_string()
            .contains("rain.uai.evid: line 1: expected a value below 2")
    );
    for text in ["", "2 0:1\n1 1:1", "1 0:1 1:1", "1 0:x", "1 0:99999999999"] {
        assert!(
            read_documents("news.ldac", text).unwrap_err().to_string().contains("line 1"),
            "{text}"
        );
    }
}

#[test]
fn damaged_files_never_panic() {
    let rng = &mut Stream::new(1);
    let mut read = 0;
    for _ in 0..5_000 {
        let mut bytes = RAIN.as_bytes().to_vec();
        (0..1 + rng.index(3))
            .for_each(|_| bytes[rng.index(RAIN.len())] = b"0123 \n.e-:"[rng.index(10)]);
        let text = String::from_utf8(bytes).unwrap();
        let _ = read_documents("", &text);
        if let Ok(graph) = read_uai(("", &text), None) {
            read += usize::from(Decomposition::default().of_graph(&graph, &sized(1, 2)).is_ok());
        }
    }
    assert!(read > 0);
}

#[test]
fn a_documents_likelihood_is_unbiased_for_the_sum_over_its_topics() {
    let topics = [vec![0.7, 0.2, 0.1], vec![0.1, 0.1, 0.8]];
    let alpha = 0.3;
    let document = read_documents("", "3 0:2 1:1 2:2\n").unwrap().remove(0);
    let weight = |choice: usize| {
        let mut counts = [0.0; 2];
        let term = |(place, &word): (usize, &usize)| {
            let topic = choice >> place & 1;
            counts[topic] += 1.0;
            topics[topic][word] * (counts[topic] - 1.0 + alpha) / (place as f64 + 2.0 * alpha)
        };
        document.iter().enumerate().map(term).product::<f64>()
    };
    let model = TopicModel::new(&topics, alpha).unwrap();
    let exact = (0..32).map(weight).sum::<f64>();
    let ratios = (0..20_000).map(|seed| {
        model
            .score(&document, smc_filter::settings(2).seed(seed).ess_threshold(0.9))
            .unwrap()
            .log_evidence
            .unwrap()
            .exp()
            / exact
    });
    assert_mean("likelihood", ratios, 1.0);
    assert!(model.score(&[3], smc_filter::settings(2)).unwrap_err().to_string().contains("word 3"));
}
