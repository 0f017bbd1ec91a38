use crate::command_support::{Project, status};
use crate::{all, assert_has, project_with};
use quick_xml::events::Event;
use std::collections::BTreeSet;
use std::io::Read;
use std::net::TcpListener;
use std::thread;

/// The path and the text of each element without children. Fails unless the document is well-formed.
fn leaves(document: &str) -> Vec<(String, String)> {
    let mut reader = quick_xml::Reader::from_str(document);
    let (mut path, mut leaves, mut start) = (Vec::new(), Vec::new(), None);
    loop {
        let before = reader.buffer_position() as usize;
        match reader.read_event().unwrap_or_else(|error| panic!("{error}\n{document}")) {
            Event::Start(tag) => {
                path.push(tag.name().as_ref().to_owned());
                start = Some(reader.buffer_position() as usize);
            }
            Event::End(_) => {
                leaves.extend(start.take().map(|start| (path[1..].join("/"), document[start..before].to_owned())));
                path.pop();
            }
            Event::Eof => break,
            _ => {}
        }
    }
    assert!(path.is_empty() && !leaves.is_empty(), "{document}");
    leaves
}

fn values(leaves: &[(String, String)], path: &str) -> Vec<String> {
    leaves.iter().filter(|leaf| leaf.0 == path).map(|leaf| leaf.1.clone()).collect()
}

/// One line for each error, with what readers take from it and the program's own frames.
fn errors(leaves: &[(String, String)]) -> BTreeSet<String> {
    let (mut text, mut is_own) = (String::new(), false);
    for (path, value) in leaves {
        match path.as_str() {
            "error/unique" => text.push('\n'),
            "error/stack/frame/ip" => is_own = false,
            "error/stack/frame/file" => is_own = value == "bugs.c",
            "error/stack/frame/line" if is_own => text += &format!(" @{value}"),
            "error/kind" | "error/tid" | "error/xwhat/leakedbytes" | "error/xwhat/leakedblocks" => {
                text += &format!(" {value}")
            }
            "error/xwhat/text" => text += &format!(" {}", value.split(" in loss record").next().unwrap()),
            _ => {}
        }
    }
    text.lines().skip(1).map(String::from).collect()
}

#[test]
fn a_reader_finds_what_it_would_in_valgrinds() {
    let project = project_with("bugs.c", &["-O0"]);
    project.write("unused.supp", "{\nnone\nMemcheck:Free\nfun:nothing\n}\n");
    for (flags, count) in [("--leak-check=summary", 5), ("--show-reachable=yes --gen-suppressions=all", 7)] {
        let [theirs, ours] = ["valgrind", "$HEAPWARD"].map(|tool| {
            let xml = "--xml=yes --xml-file=%q{NAME}.xml '--xml-user-comment=<job n=\"1\">a</job>'";
            let outcome = project.try_shell(&format!("NAME=n {tool} {xml} {flags} ./bugs 'a<b&c' >/dev/null"));
            assert_eq!(outcome.stderr, "");
            leaves(&project.read("n.xml"))
        });
        assert_eq!(errors(&ours), errors(&theirs));
        assert_eq!(errors(&ours).len(), count);
        let same = ["protocolversion", "protocoltool", "tool", "logfilequalifier/var", "logfilequalifier/value"];
        for path in same.into_iter().chain([
            "usercomment/job",
            "args/vargv/arg",
            "args/argv/exe",
            "args/argv/arg",
            "status/state",
        ]) {
            assert_eq!(values(&ours, path), values(&theirs, path), "{path}");
            assert!(!values(&ours, path).is_empty(), "{path}");
        }
        // Valgrind repeats each suppression outside its error, which its protocol does not allow.
        let paths = |leaves: &[(String, String)]| {
            let paths = leaves.iter().map(|leaf| leaf.0.clone()).filter(|path| !path.starts_with("suppression/"));
            let mut seen = BTreeSet::new();
            let first: Vec<_> = paths.filter(|path| seen.insert(path.clone())).collect();
            let mut outline: Vec<_> = first.iter().map(|path| path.split('/').next().unwrap().to_owned()).collect();
            outline.dedup();
            (seen, outline)
        };
        assert_eq!(paths(&ours), paths(&theirs));
        assert_eq!(values(&ours, "errorcounts/pair/unique"), values(&ours, "error/unique")[..4]);
    }

    let entries = all(r"(?s)<!\[CDATA\[(.*?)\]\]>", &project.read("n.xml"));
    project.write("all.supp", entries.concat());
    let flags = "--xml=yes --xml-fd=3 --show-reachable=yes --suppressions=all.supp --suppressions=unused.supp";
    project.shell(&format!("$HEAPWARD {flags} ./bugs 3>fd.xml >/dev/null"));
    let silenced = leaves(&project.read("fd.xml"));
    assert_eq!((errors(&silenced).len(), values(&silenced, "suppcounts/pair/name").len()), (0, entries.len()));
}

#[test]
fn an_ide_gets_both_sockets_before_the_program_starts() {
    let project = project_with("bugs.c", &["-O0"]);
    project.shell("mkfifo started");
    let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let [xml, log] = listeners.each_ref().map(|listener| listener.local_addr().unwrap());
    let started = project.path("started");
    let reader = thread::spawn(move || {
        let [mut xml, mut log] = listeners.map(|listener| listener.accept().unwrap().0);
        let mut texts = [String::new(), String::new()];
        (&mut xml).take(100).read_to_string(&mut texts[0]).unwrap();
        std::fs::write(started, "\n").unwrap();
        xml.read_to_string(&mut texts[0]).unwrap();
        log.read_to_string(&mut texts[1]).unwrap();
        texts
    });
    // Qt Creator's flags.
    let outcome = project.try_shell(&format!(
        "$HEAPWARD --child-silent-after-fork=yes --xml-socket={xml} --log-socket={log} --xml=yes --smc-check=stack \
         --tool=memcheck --gen-suppressions=all --track-origins=yes --leak-check=summary --num-callers=25 \
         sh -c 'read go <started; exec ./bugs'"
    ));
    assert_eq!(outcome.stderr, "");
    let [xml, log] = reader.join().unwrap();
    assert_has(&xml, &["Leak_DefinitelyLost", "</valgrindoutput>\n$"]);
    assert_has(&log, &[r"^==\d+== .*--track-origins=yes\n$"]);
}

#[test]
fn open_descriptors_come_last() {
    let project = project_with("descriptors.c", &["-fexceptions"]);
    project.try_shell("$HEAPWARD --xml=yes --xml-file=x --track-fds=yes ./descriptors");
    let document = project.read("x");
    assert!(values(&leaves(&document), "error/path").contains(&"/dev/zero".into()));
    assert_has(&document, &[r"(?s)</errorcounts>.*FdNotClosed</kind>\s*<fd>40</fd>.*<fn>dup2</fn>.*<line>42<"]);
}

#[test]
fn odd_input_gives_a_whole_document_or_names_the_cause() {
    let project = Project::new();
    project.build("static.c", "int main(void) { return 0; }", &["-static"]);
    for (words, expected, pattern) in [
        (r#"'--xml-user-comment=a<b & </c>' true "$(printf '\1\377]]>')""#, 0, "<usercomment>a&lt;b &amp; &lt;/c&gt;<"),
        ("'--xml-user-comment=<a>' true", 0, "<usercomment>&lt;a&gt;<"),
        ("./static", 125, "ClientCheck(?s:.*)statically linked"),
        ("./missing", 127, "could not check"),
    ] {
        let outcome = project.try_shell(&format!("$HEAPWARD --xml=yes --xml-file=x {words}"));
        let document = project.read("x");
        assert_eq!(status(&outcome), expected, "{outcome}");
        assert_eq!(values(&leaves(&document), "status/state"), ["RUNNING", "FINISHED"]);
        assert!(!document.contains(|letter: char| letter.is_control() && letter != '\n'));
        assert_has(&document, &[pattern]);
    }
    for (words, expected, pattern) in [
        ("--xml=yes", 125, "needs --xml-file"),
        ("--xml-file=y", 0, "no XML is written without --xml=yes"),
        ("--xml=yes --xml-fd=77", 125, "descriptor 77"),
        ("--xml=yes --xml-fd=0 </dev/null", 125, "only for reading"),
        ("--xml=yes --xml-file=no/x", 125, "cannot write no/x"),
        ("--xml=yes --xml-file=static", 125, "it is a program"),
        ("--xml=yes --xml-file=new --log-file=./new", 125, "given for two outputs"),
        ("--xml=yes --xml-socket=host", 125, "expected a numeric address"),
        ("--log-file=/dev/full", 125, "ERROR SUMMARY(?s:.*)cannot write /dev/full"),
        ("--log-fd=-1", 0, "^$"),
    ] {
        let outcome = project.try_shell(&format!("$HEAPWARD {words} true"));
        assert_eq!(status(&outcome), expected, "{words}\n{outcome}");
        assert_has(&outcome.stderr, &[pattern]);
    }
    // The port stays ours, but nothing listens on it.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let client = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let outcome = project.shell(&format!("$HEAPWARD --log-socket={} true", client.local_addr().unwrap()));
    assert_has(&outcome.stderr, &["cannot connect", "ERROR SUMMARY"]);
}
