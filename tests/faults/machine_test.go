package faults_test

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/phloem-router/phloem/internal/testenv"
)

// boot hides from a machine what the real one runs, and keeps what it writes to /etc from reaching there.
const boot = `
mount --make-rprivate / &&
mount -t proc proc /proc && mount --bind -o ro /proc/sys/kernel /proc/sys/kernel &&
mount -t tmpfs none /run && mkdir /run/etc /run/work /run/home /run/cgroup &&
mount -t overlay none -o lowerdir=/etc,upperdir=/run/etc,workdir=/run/work /etc &&
mount --rbind /sys/fs/cgroup /run/cgroup && mount -t sysfs none /sys && mount --rbind /run/cgroup /sys/fs/cgroup &&
for dir in /etc/phloem /etc/docker /var/lib /opt; do mkdir -p $dir && mount -t tmpfs none $dir; done &&
cd /run/home && hostname `

// A machine is a node at which a person types: it has one shell, and its own name, processes,
// /run and /etc. On its PATH are phloem and the stand-ins of testdata/machine.
type machine struct {
	*node
	shell    *exec.Cmd
	keyboard io.Writer
	statuses *os.File
	// dir holds what each command has printed.
	dir      string
	commands int
}

// newMachine starts the shell, whose end with the test is that of all that it has started.
func newMachine(n *node, environment ...string) *machine {
	t := n.t
	t.Helper()
	standIns, err := filepath.Abs("testdata/machine")
	must(t, err)
	m := &machine{node: n, dir: t.TempDir(), shell: exec.Command(testenv.NeedTool(t, "bash"))}
	m.shell.Env = append([]string{"HOME=/run/home", "LC_ALL=C.UTF-8", "PATH=" + standIns + ":" + filepath.Dir(phloem) + ":" + os.Getenv("PATH")}, environment...)
	m.shell.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWPID | syscall.CLONE_NEWUTS, Unshareflags: syscall.CLONE_NEWNS, Pdeathsig: syscall.SIGKILL,
	}
	m.keyboard, err = m.shell.StdinPipe()
	must(t, err)
	statuses, out, err := os.Pipe()
	must(t, err)
	m.statuses, m.shell.Stdout = statuses, out
	n.do(m.shell.Start)
	must(t, out.Close())
	t.Cleanup(func() {
		if log := m.read("/run/phloem.log"); t.Failed() && log != "" {
			t.Logf("the log of %s:\n%s", n.name, log[max(0, len(log)-6000):])
		}
		_, _, _ = m.shell.Process.Kill(), m.shell.Wait(), statuses.Close()
	})
	if output, ok := m.enter(boot + n.name); !ok {
		testenv.Missing(t, "cannot give %s its own files: %s", n.name, output())
	}
	return m
}

// path leads the test to a file of the machine.
func (m *machine) path(name string) string {
	if filepath.IsAbs(name) {
		return fmt.Sprintf("/proc/%d/root%s", m.shell.Process.Pid, name)
	}
	return fmt.Sprintf("/proc/%d/cwd/%s", m.shell.Process.Pid, name)
}

// read returns nothing for a file that is not there.
func (m *machine) read(name string) string {
	text, _ := os.ReadFile(m.path(name))
	return string(text)
}

func (m *machine) write(name, text string) {
	m.t.Helper()
	must(m.t, os.MkdirAll(filepath.Dir(m.path(name)), 0o755))
	must(m.t, os.WriteFile(m.path(name), []byte(text), 0o644))
}

// enter types a command and waits for the prompt. The output may grow later, if the command has left a process running.
func (m *machine) enter(command string) (output func() string, ok bool) {
	m.t.Helper()
	m.commands++
	file := filepath.Join(m.dir, fmt.Sprint(m.commands))
	output = func() string { text, _ := os.ReadFile(file); return string(text) }
	quote := func(s string) string { return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'" }
	_, err := fmt.Fprintf(m.keyboard, "eval %s </dev/null &>%s; echo $?\n", quote(command), quote(file))
	must(m.t, err)
	must(m.t, m.statuses.SetReadDeadline(time.Now().Add(2*patience)))
	status, err := bufio.NewReader(m.statuses).ReadString('\n')
	if err != nil {
		m.t.Fatalf("%s$ %s\n%s\nThe prompt did not return: %v", m.name, command, output(), err)
	}
	return output, status == "0\n"
}

// sh enters a command that must succeed.
func (m *machine) sh(command string) string {
	m.t.Helper()
	output, ok := m.enter(command)
	if !ok {
		m.t.Fatalf("%s$ %s\n%s\nThe command failed.", m.name, command, output())
	}
	return output()
}

// awaitOutput repeats a command until it prints some lines, as shows reads them, whatever its status.
func (m *machine) awaitOutput(command string, lines ...string) {
	m.t.Helper()
	m.awaitLines(command, lines, func() string { output, _ := m.enter(command); return output() })
}

func (m *machine) awaitLines(command string, lines []string, output func() string) {
	m.t.Helper()
	for began := time.Now(); ; time.Sleep(10 * glance) {
		got := output()
		if shows(got, lines) {
			return
		}
		if time.Since(began) > patience {
			m.t.Fatalf("%s$ %s\n%s\nIt should have printed:\n%s", m.name, command, got, strings.Join(lines, "\n"))
		}
	}
}

// shows reports whether the output has the lines in that order, perhaps among others. All
// white space is alike, and "..." stands for any text.
func shows(output string, lines []string) bool {
	spaced := func(s string) string { return " " + strings.Join(strings.Fields(s), " ") + " " }
	rest := spaced(output)
	for _, line := range lines {
		for part := range strings.SplitSeq(spaced(line), "...") {
			if strings.TrimSpace(part) == "" {
				continue
			}
			at := strings.Index(rest, part)
			if at < 0 {
				return false
			}
			rest = rest[at+len(strings.TrimRight(part, " ")):]
		}
	}
	return true
}
