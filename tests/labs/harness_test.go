// Package labs_test runs "phloem lab" as a user does, and judges what it prints and leaves behind.
package labs_test

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/testenv"
)

// binaryEnv hands the binary on to tests that run in a process of their own.
const binaryEnv = "PHLOEM_TEST_BINARY"

// builtIn is the folder of the built-in labs.
const builtIn = "../../labs/"

// patience limits waits for what is bound to happen. A guest that boots beside many labs gets little of a core.
const patience = 6 * time.Minute

var buildDir string

func TestMain(m *testing.M) {
	m.Run()
	if buildDir != "" {
		_ = os.RemoveAll(buildDir)
	}
}

var build = sync.OnceValues(func() (string, error) {
	if path := os.Getenv(binaryEnv); path != "" {
		return path, nil
	}
	// "go test" caches a result until a file that the test looked at changes,
	// and it does not see what the compiler reads.
	for _, dir := range []string{"../../cmd", "../../router", "../../rib", "../../mcast", "../../internal", builtIn} {
		err := filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error { _, _ = os.Stat(path); return nil })
		if err != nil {
			return "", err
		}
	}
	var err error
	if buildDir, err = os.MkdirTemp("", "phloem-labs-"); err != nil {
		return "", err
	}
	path := filepath.Join(buildDir, "phloem")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", path, "../../cmd/phloem").CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, out)
	}
	// An unprivileged user must be able to run it.
	return path, errors.Join(os.Chmod(buildDir, 0o755), os.Chmod(path, 0o755), os.Setenv(binaryEnv, path))
})

func binary(t *testing.T) string {
	t.Helper()
	path, err := build()
	if err != nil {
		t.Fatalf("building phloem: %v", err)
	}
	return path
}

// onOwnMachine is testenv.Isolate with an empty /run as well, so that a test
// sees all that a lab leaves there, and meets no lab that somebody has up.
func onOwnMachine(t *testing.T) bool {
	t.Helper()
	testenv.NeedRoot(t)
	binary(t)
	if !testenv.Isolate(t) {
		return false
	}
	if err := unix.Mount("tmpfs", "/run", "tmpfs", 0, "mode=755"); err != nil {
		t.Fatal(err)
	}
	return true
}

// A run is one phloem command, with all the processes that descend from it.
type run struct {
	*exec.Cmd
	t *testing.T
	// tag is in the environment of each of them.
	tag            string
	stdout, stderr transcript
	done           chan struct{}
	// programs holds the eBPF programs that they were seen to have open.
	programs map[ebpf.ProgramID]bool
}

type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *transcript) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *transcript) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// prepare sets a command up in an environment with no other program on PATH.
func prepare(t *testing.T, args ...string) *run {
	t.Helper()
	r := &run{
		Cmd: exec.CommandContext(t.Context(), binary(t), args...), t: t, tag: "LAB_TEST=" + rand.Text(),
		done: make(chan struct{}), programs: map[ebpf.ProgramID]bool{},
	}
	r.Env, r.Dir, r.Stdout, r.Stderr = []string{r.tag, "PATH="}, "/", &r.stdout, &r.stderr
	// These lead to the FRR and the pimd that the test itself finds.
	for _, name := range []string{"HOME", "XDG_CACHE_HOME", frrEnv, pimdEnv} {
		if value, ok := os.LookupEnv(name); ok {
			r.Env = append(r.Env, name+"="+value)
		}
	}
	return r
}

func (r *run) start() *run {
	r.t.Helper()
	if err := r.Start(); err != nil {
		r.t.Fatal(err)
	}
	go func() {
		_ = r.Wait() // exits looks at the status
		close(r.done)
	}()
	return r
}

func phloem(t *testing.T, args ...string) *run {
	t.Helper()
	return prepare(t, args...).start()
}

func (r *run) ended() bool {
	select {
	case <-r.done:
		return true
	default:
		return false
	}
}

func (r *run) String() string {
	return fmt.Sprintf("%s\n%s%s", strings.Join(r.Args, " "), &r.stdout, &r.stderr)
}

func (r *run) exits(status int) *run {
	r.t.Helper()
	eventually(r.t, "the command ends", r, func() bool { r.notePrograms(); return r.ended() })
	if got := r.ProcessState.ExitCode(); got != status {
		r.t.Fatalf("exit status %d, want %d: %s", got, status, r)
	}
	return r
}

// finishes runs the command without watching its processes, which in a guest
// would take the CPU from them. The command's own timeouts bound it.
func (r *run) finishes(status int) *run {
	r.t.Helper()
	<-r.start().done
	return r.exits(status)
}

func (r *run) says(texts ...string) *run {
	r.t.Helper()
	for _, text := range texts {
		if !strings.Contains(r.stdout.String()+r.stderr.String(), text) {
			r.t.Errorf("the output lacks %q: %s", text, r)
		}
	}
	return r
}

func (r *run) lacks(texts ...string) *run {
	r.t.Helper()
	for _, text := range texts {
		if strings.Contains(r.stdout.String()+r.stderr.String(), text) {
			r.t.Errorf("the output has %q: %s", text, r)
		}
	}
	return r
}

// awaitOutput repeats a command until it prints a text.
func awaitOutput(t *testing.T, text string, args ...string) {
	t.Helper()
	var last transcript
	eventually(t, strings.Join(args, " ")+" prints "+text, &last, func() bool {
		r := phloem(t, args...)
		<-r.done
		last.text.Reset()
		fmt.Fprint(&last, r)
		found := strings.Contains(r.stdout.String(), text)
		if !found {
			time.Sleep(time.Second) // such waits are for a routing protocol's timers
		}
		return found
	})
}

// reaches waits until the command has printed something.
func (r *run) reaches(text string) *run {
	r.t.Helper()
	eventually(r.t, "it prints "+text, r, func() bool { return r.ended() || strings.Contains(r.stdout.String(), text) })
	r.notePrograms()
	return r.says(text)
}

func (r *run) report() labReport {
	r.t.Helper()
	var outcome labReport
	if err := json.Unmarshal([]byte(r.stdout.String()), &outcome); err != nil {
		r.t.Fatalf("%v: %s", err, r)
	}
	return outcome
}

// processes returns the command line of each living process, by its number.
func (r *run) processes() map[int]string {
	found := map[int]string{}
	paths, _ := filepath.Glob("/proc/[0-9]*")
	for _, path := range paths {
		if environment, _ := os.ReadFile(path + "/environ"); bytes.Contains(environment, []byte(r.tag)) {
			pid, _ := strconv.Atoi(filepath.Base(path))
			line, _ := os.ReadFile(path + "/cmdline")
			found[pid] = strings.ReplaceAll(string(line), "\x00", " ")
		}
	}
	return found
}

var programID = regexp.MustCompile(`prog_id:\s+(\d+)`)

func (r *run) notePrograms() {
	for pid := range r.processes() {
		paths, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fdinfo/*", pid))
		for _, path := range paths {
			info, _ := os.ReadFile(path)
			if match := programID.FindSubmatch(info); match != nil {
				id, _ := strconv.Atoi(string(match[1]))
				r.programs[ebpf.ProgramID(id)] = true
			}
		}
	}
}

// leavesNothing waits, because the kernel frees a namespace in the background.
func (r *run) leavesNothing() {
	r.t.Helper()
	eventually(r.t, "its processes are gone", r, func() bool { return len(r.processes()) == 0 })
	for id := range r.programs {
		eventually(r.t, fmt.Sprint("eBPF program ", id, " is gone"), r, func() bool {
			program, err := ebpf.NewProgramFromID(id)
			if err == nil {
				_ = program.Close()
			}
			return errors.Is(err, fs.ErrNotExist)
		})
	}
}

func eventually(t *testing.T, what string, context fmt.Stringer, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s: %s", what, context)
		}
	}
}

// writeLab makes a folder that holds the files.
func writeLab(t *testing.T, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	for name, text := range files {
		path := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

// copyLab copies a folder, and replaces its expect.yml unless steps is empty.
func copyLab(t *testing.T, from, steps string) string {
	t.Helper()
	dir := t.TempDir()
	err := os.CopyFS(dir, os.DirFS(from))
	if err == nil && steps != "" {
		err = os.WriteFile(filepath.Join(dir, "expect.yml"), []byte("steps:"+steps), 0o644)
	}
	if err != nil {
		t.Fatal(err)
	}
	return dir
}

func edit(t *testing.T, dir, file, old, replacement string) {
	t.Helper()
	path := filepath.Join(dir, file)
	text, err := os.ReadFile(path)
	if err != nil || !bytes.Contains(text, []byte(old)) {
		t.Fatalf("%s lacks %q: %v", path, old, err)
	}
	if err := os.WriteFile(path, bytes.Replace(text, []byte(old), []byte(replacement), 1), 0o644); err != nil {
		t.Fatal(err)
	}
}
