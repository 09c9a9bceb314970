package labs_test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/testenv"
)

// inGuest prepares scripts/in-guest, where that would have nothing to install.
func inGuest(t *testing.T, command ...string) *run {
	t.Helper()
	for _, tool := range []string{"qemu-system-x86_64", "/usr/lib/frr/pimd", "/sbin/modprobe", "cpio", "ip"} {
		testenv.NeedTool(t, tool)
	}
	if _, err := os.Stat(filepath.Join(guestKernel(t), "vmlinux")); err != nil {
		testenv.Missing(t, "needs the guest's kernel, which scripts/in-guest --install unpacks: %v", err)
	}
	script, err := filepath.Abs("../../scripts/in-guest")
	if err != nil {
		t.Fatal(err)
	}
	r := prepare(t, command...)
	r.Path, r.Args[0], r.Dir, r.Env = script, script, t.TempDir(), append(os.Environ(), r.tag)
	return r
}

func guestKernel(t *testing.T) string {
	t.Helper()
	return tool(t, "kernel-trixie")
}

var guestFolder = regexp.MustCompile(`-initrd (\S+)/initramfs`)

func TestTheGuestPassesEverythingThrough(t *testing.T) {
	t.Parallel()
	args := []string{"", "two  words", `'"$HOME\`, "a\nb", "*", "\xff"}
	outside := filepath.Join(t.TempDir(), "outside")
	r := inGuest(t, append([]string{"sh", "-c", `
		printf '[%s]' "$@"
		echo "$CI $PHLOEM_X $HOME" >/dev/stderr
		cat /proc/net/ip_mr_vif >here
		touch "$0"
		sleep 1000 &
		exit 7`, outside}, args...)...)
	r.Dir = filepath.Join(r.Dir, "a, b")
	if err := os.Mkdir(r.Dir, 0o755); err != nil {
		t.Fatal(err)
	}
	r.Env = append(r.Env, "CI=yes", "PHLOEM_X=x y")
	r.start().exits(7).leavesNothing()
	if r.stdout.String() != "["+strings.Join(args, "][")+"]" || r.stderr.String() != "yes x y "+os.Getenv("HOME")+"\n" {
		t.Errorf("standard output is %q, and standard error %q", &r.stdout, &r.stderr)
	}
	if text, err := os.ReadFile(filepath.Join(r.Dir, "here")); !strings.HasPrefix(string(text), "Interface") {
		t.Errorf("the guest's multicast interfaces did not reach the current folder: %q, %v", text, err)
	}
	if _, err := os.Stat(outside); err == nil {
		t.Error("the guest wrote outside the current folder")
	}
}

func TestAnInterruptedGuestLeavesNothing(t *testing.T) {
	t.Parallel()
	r := inGuest(t, "sh", "-c", "echo begun; sleep 1000")
	r.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	var folder string
	for _, line := range r.start().reaches("begun").processes() {
		if match := guestFolder.FindStringSubmatch(line); match != nil {
			folder = match[1]
		}
	}
	if _, err := os.Stat(folder); err != nil {
		t.Fatalf("no guest is among %v", r.processes())
	}
	if err := syscall.Kill(-r.Process.Pid, syscall.SIGINT); err != nil {
		t.Fatal(err)
	}
	r.exits(130).leavesNothing()
	if _, err := os.Stat(folder); err == nil {
		t.Errorf("%s is still there", folder)
	}
}

// The socket options of linux/mroute.h, which have the same numbers for IPv6.
const (
	mrtInit  = 200
	mrtTable = 209
)

// claimMulticastTable does what a routing daemon does first. Table 0 stands for the default one.
func claimMulticastTable(t *testing.T, family, table int) error {
	t.Helper()
	protocol, level := unix.IPPROTO_IGMP, unix.IPPROTO_IP
	if family == unix.AF_INET6 {
		protocol, level = unix.IPPROTO_ICMPV6, unix.IPPROTO_IPV6
	}
	socket, err := unix.Socket(family, unix.SOCK_RAW|unix.SOCK_CLOEXEC, protocol)
	if err != nil {
		return err
	}
	t.Cleanup(func() { _ = unix.Close(socket) })
	if table != 0 {
		if err := unix.SetsockoptInt(socket, level, mrtTable, table); err != nil {
			return err
		}
	}
	return unix.SetsockoptInt(socket, level, mrtInit, 1)
}

func TestTheGuestHasWhatOtherKernelsLack(t *testing.T) {
	t.Parallel()
	const insideEnv = "PHLOEM_TEST_GUEST_KERNEL"
	if os.Getenv(insideEnv) == "" {
		self, err := os.Executable()
		if err != nil {
			t.Fatal(err)
		}
		r := inGuest(t, self, "-test.run=^"+t.Name()+"$", "-test.v")
		r.Env = append(r.Env, insideEnv+"=true", "PHLOEM_GUEST_MEMORY=600M", "PHLOEM_GUEST_CPUS=3")
		r.finishes(0).says("--- PASS: " + t.Name() + " ")
		return
	}

	for _, c := range []struct{ name, script, want string }{
		{"size", "echo $(nproc) $(awk '/^MemTotal/ { print int($2 / 102400) }' /proc/meminfo)", "3 5\n"},
		{"dummy", "ip link add d0 type dummy && ip -d link show d0", "dummy"},
		{"VLAN", "ip link add link d0 name d0.7 type vlan id 7 && ip -d link show d0.7", "802.1Q id 7"},
		{"netem", "tc qdisc add dev d0 root netem delay 5ms && tc qdisc show dev d0", "delay 5ms"},
		{"VRF", "ip link add red type vrf table 10 && ip link set d0 master red && ip mrule && ip -6 mrule", "l3mdev"},
		{"a module on demand", "! grep wireguard /proc/modules && ip link add w0 type wireguard && cat /proc/modules", "wireguard "},
		{"modprobe", "modprobe ipip && cat /proc/modules", "ipip "},
		{"an overlay on /usr/share", `mkdir /run/more && echo added >/run/more/file &&
			mount -t overlay -o ro,lowerdir=/run/more:/usr/share overlay /usr/share && test -d /usr/share/keyrings && cat /usr/share/file`, "added"},
		{"read-only files", "! touch /usr/written-by-a-guest", "Read-only file system"},
	} {
		shell := exec.CommandContext(t.Context(), "sh", "-c", c.script)
		shell.Env = append(os.Environ(), "PATH=/usr/sbin:/usr/bin:/sbin:/bin", "LC_ALL=C")
		if out, err := shell.CombinedOutput(); err != nil || !strings.Contains(string(out), c.want) {
			t.Errorf("%s: %v, and the output should have %q:\n%s", c.name, err, c.want, out)
		}
	}

	for name, family := range map[string]int{"IPv4": unix.AF_INET, "IPv6": unix.AF_INET6} {
		if err := errors.Join(claimMulticastTable(t, family, 0), claimMulticastTable(t, family, 10)); err != nil {
			t.Errorf("routing %s multicast in the default table and in a VRF's: %v", name, err)
		}
		if err := claimMulticastTable(t, family, 10); !errors.Is(err, unix.EADDRINUSE) {
			t.Errorf("a second %s daemon in the VRF's table: %v", name, err)
		}
	}

	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 0), asm.Return()}})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = program.Close() }()
	info, err := program.Info()
	if err != nil {
		t.Fatal(err)
	}
	if size, err := info.JitedSize(); err != nil || size == 0 {
		t.Errorf("an eBPF program has %d bytes of machine code: %v", size, err)
	}
}

// In place of QEMU is a script that notes its accelerator, and reports a command's success as a guest does.
func TestKVMIsTriedOnceAndUsedOnlyIfItBootsAGuest(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ withKVM, want string }{
		"works":   {":", "kvm kvm kvm "},
		"missing": {"exit 1", "kvm tcg tcg "},
		"hangs":   {"exec sleep 100", "kvm tcg tcg "},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := writeLab(t, map[string]string{"qemu-system-x86_64": `#!/bin/sh
for word; do
	case $last in
	-accel) printf '%s ' "${word%,*}" >>tried; [ "$word" != kvm ] || ` + c.withKVM + ` ;;
	-initrd) echo 0 >"${word%/*}/status" ;;
	esac
	last=$word
done
`})
			tools := filepath.Join(dir, "phloem/tools")
			kernel := filepath.Join(tools, filepath.Base(guestKernel(t)))
			err := errors.Join(
				os.Chmod(filepath.Join(dir, "qemu-system-x86_64"), 0o755),
				os.MkdirAll(kernel, 0o755),
				os.WriteFile(filepath.Join(kernel, "vmlinux"), nil, 0o644),
				os.WriteFile(filepath.Join(kernel, "initramfs.cpio"), nil, 0o644),
				os.WriteFile(filepath.Join(kernel, "accelerator"), []byte("an-earlier-boot kvm\n"), 0o644),
				os.Symlink(filepath.Join(guestKernel(t), "../frr-trixie"), filepath.Join(tools, "frr-trixie")),
			)
			if err != nil {
				t.Fatal(err)
			}
			for range 2 {
				r := inGuest(t, "true")
				r.Dir, r.Env = dir, append(r.Env, "XDG_CACHE_HOME="+dir, "PATH="+dir+":"+os.Getenv("PATH"))
				r.finishes(0).leavesNothing()
			}
			if tried, err := os.ReadFile(filepath.Join(dir, "tried")); string(tried) != c.want {
				t.Errorf("QEMU ran with %q, want %q: %v", tried, c.want, err)
			}
		})
	}
}
