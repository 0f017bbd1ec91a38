//! Chromium, driven over WebDriver on the loopback interface.

use serde_json::{Value, json};
use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Child;
use std::thread;
use std::time::Duration;
use tempfile::TempDir;

const FLAGS: [&str; 9] = [
    "--headless",
    "--window-size=1280,3000",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
];

pub struct Browser {
    driver: Child,
    agent: ureq::Agent,
    url: String,
    home: TempDir,
}

impl Browser {
    pub fn start() -> Self {
        let home = tempfile::tempdir().unwrap();
        let log = home.path().join("log");
        let mut driver = heapward_suite::command("chromedriver");
        driver.arg("--port=0").env("TMPDIR", home.path()).stdout(File::create(&log).unwrap());
        let driver = driver.process_group(0).spawn().expect("cannot start chromedriver");
        let settings = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
        let agent = settings.timeout_global(Some(Duration::from_secs(180))).build().into();
        let mut browser = Self { driver, agent, url: String::new(), home };

        let port = (0..1800).find_map(|_| {
            thread::sleep(Duration::from_millis(100));
            let text = fs::read_to_string(&log).ok()?;
            Some(text.split_once("successfully on port ")?.1.split_once('.')?.0.to_owned())
        });
        browser.url = format!("http://127.0.0.1:{}/session", port.expect("chromedriver named no port"));
        let mut flags = FLAGS.map(String::from).to_vec();
        flags.push(format!("--user-data-dir={}", browser.home.path().join("user").display()));
        // SAFETY: has no preconditions.
        if unsafe { libc::geteuid() } == 0 {
            flags.push("--no-sandbox".into());
        }
        let wanted = json!({ "goog:chromeOptions": { "args": flags }, "goog:loggingPrefs": { "browser": "ALL" } });
        let session = browser.post("", json!({ "capabilities": { "alwaysMatch": wanted } }));
        browser.url += &format!("/{}", session["sessionId"].as_str().unwrap());
        browser
    }

    fn post(&self, path: &str, body: Value) -> Value {
        let mut response = self.agent.post(format!("{}{path}", self.url)).send(body.to_string()).unwrap();
        let text = response.body_mut().read_to_string().unwrap();
        assert!(response.status().is_success(), "{path} {body}: {text}");
        serde_json::from_str::<Value>(&text).unwrap()["value"].take()
    }

    pub fn open(&self, page: &Path) {
        self.post("/url", json!({ "url": format!("file://{}", page.display()) }));
    }

    pub fn evaluate(&self, expression: &str) -> Value {
        self.post("/execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
    }

    /// The text of each element that the selector finds.
    pub fn texts(&self, selector: &str) -> Vec<String> {
        let texts = format!("[...document.querySelectorAll({selector:?})].map((it) => it.textContent)");
        serde_json::from_value(self.evaluate(&texts)).unwrap()
    }

    /// The first element that the selector finds whose text contains `text`.
    pub fn find(&self, selector: &str, text: &str) -> Value {
        let search =
            format!("[...document.querySelectorAll({selector:?})].find((it) => it.textContent.includes({text:?}))");
        let element = self.evaluate(&search);
        assert!(element.is_object(), "there is no {selector} with {text:?}");
        element
    }

    /// Moves the mouse along `path`, in pixels from the element's centre, with its button down if asked.
    pub fn mouse(&self, element: &Value, path: &[(i32, i32)], presses: bool) {
        let step = |&(x, y)| json!({ "type": "pointerMove", "origin": element, "x": x, "y": y });
        let mut actions: Vec<_> = path.iter().map(step).collect();
        if presses {
            actions.insert(1, json!({ "type": "pointerDown", "button": 0 }));
            actions.push(json!({ "type": "pointerUp", "button": 0 }));
        }
        self.post("/actions", json!({ "actions": [{ "type": "pointer", "id": "mouse", "actions": actions }] }));
    }

    pub fn click(&self, selector: &str, text: &str) {
        self.mouse(&self.find(selector, text), &[(0, 0)], true);
    }

    pub fn type_in(&self, selector: &str, text: &str) {
        let element = self.find(selector, "");
        let id = element.as_object().unwrap().values().next().unwrap().as_str().unwrap();
        self.post(&format!("/element/{id}/value"), json!({ "text": text }));
    }

    /// Everything that went to the console since the last look.
    pub fn console(&self) -> Value {
        self.post("/se/log", json!({ "type": "browser" }))
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.agent.delete(&self.url).call();
        // SAFETY: takes no pointer; the group is the one made for the driver.
        unsafe { libc::killpg(self.driver.id() as i32, libc::SIGKILL) };
        let _ = self.driver.wait();
    }
}
