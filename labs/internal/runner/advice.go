package runner

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/labs/internal/deploy"
	"github.com/phloem-router/phloem/labs/internal/frr"
	"github.com/phloem-router/phloem/labs/internal/pimd"
	"github.com/phloem-router/phloem/labs/internal/sandbox"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// needRoot adds the command line that will work.
func needRoot(reason error) error {
	return fmt.Errorf("%w; type:\n\n  %s", reason, sudoLine(self(), os.Args[1:]))
}

func self() string {
	if path, err := os.Executable(); err == nil {
		return path
	}
	return os.Args[0]
}

// lacksVRFs asks for one without a table, which every kernel refuses. Only one that knows the kind gets so far as to see that.
func lacksVRFs() bool {
	return errors.Is(netlink.LinkAdd(&netlink.Vrf{LinkAttrs: netlink.LinkAttrs{Name: "phloem-probe"}}), unix.EOPNOTSUPP)
}

// needOthers says in one line what keeps the lab's FRR and pimd nodes, or its WireGuard or VRFs, from
// running here. Args are the arguments to suggest for a guest.
func (l *lab) needOthers(args []string) error {
	isWireGuard := func(e topology.Exec) bool { return e.Kind == "wireguard" }
	if len(l.Names(func(n *topology.Node) bool { return slices.ContainsFunc(n.Exec, isWireGuard) })) > 0 {
		if _, err := netlink.GenlFamilyGet("wireguard"); err != nil { // asking loads the module
			return fmt.Errorf("the lab needs WireGuard, which this kernel lacks; in Phloem's source folder, type: %s", guestLine(self(), args))
		}
	}
	isVRF := func(e topology.Exec) bool { return e.Kind == "vrf" }
	if len(l.Names(func(n *topology.Node) bool { return slices.ContainsFunc(n.Exec, isVRF) })) > 0 && lacksVRFs() {
		return fmt.Errorf("the lab needs VRFs, which this kernel lacks; in Phloem's source folder, type: %s", guestLine(self(), args))
	}
	for _, software := range []topology.Software{topology.FRR, topology.Pimd} {
		names := l.running(software)
		if len(names) == 0 {
			continue
		}
		for _, name := range names {
			for _, daemon := range []string{frr.PIMD, frr.PIM6D} {
				if n := l.Node(name); (n.FRR.Runs(daemon) || software == topology.Pimd && daemon == frr.PIMD) && !frr.KernelRoutes(daemon) {
					return fmt.Errorf("%s needs multicast routing, which this kernel lacks; in Phloem's source folder, type: %s",
						software, guestLine(self(), args))
				}
			}
		}
		if err := installed(software); err != nil {
			return err
		}
		if sandbox.Rootless() {
			return fmt.Errorf("%s needs root; type: %s", software, sudoLine(self(), os.Args[1:]))
		}
	}
	return nil
}

func installed(software topology.Software) (err error) {
	if software == topology.Pimd {
		_, err = pimd.Find()
	} else {
		_, err = frr.Find()
	}
	switch {
	case errors.Is(err, frr.ErrNotInstalled):
		return fmt.Errorf("%w; set %s to the folder with your own build's daemons, or in Phloem's source folder type: scripts/install-frr", err, frr.DirEnv)
	case errors.Is(err, pimd.ErrNotInstalled):
		return fmt.Errorf("%w; set %s to your own build, or in Phloem's source folder type: scripts/in-guest --install", err, pimd.PathEnv)
	}
	return err
}

func guestLine(program string, args []string) string {
	if strings.Contains(program, "/go-build") {
		return "go run -exec scripts/in-guest ./cmd/phloem" + shellWords(args)
	}
	return "scripts/in-guest " + terminal.ShellWord(program) + shellWords(args)
}

func sudoLine(program string, args []string) string {
	line := "sudo " + terminal.ShellWord(program)
	// "go run" may delete its program, and root may have no go on its PATH.
	if strings.Contains(program, "/go-build") {
		line = "go build ./cmd/phloem && sudo ./phloem"
	}
	return line + shellWords(args)
}

// shellWords puts a space before each word.
func shellWords(words []string) string {
	var line string
	for _, word := range words {
		line += " " + terminal.ShellWord(word)
	}
	return line
}

func explainRefusal(err error) error {
	switch {
	case !errors.Is(err, sandbox.ErrRefused):
		return err
	case sandbox.Rootless():
		return needRoot(err)
	}
	return fmt.Errorf("%w; in a container, start it with \"docker run --privileged\"", err)
}

func notUp(lab, given string) error {
	return fmt.Errorf("lab %s is not up; start it with \"phloem lab up %s\"", lab, given)
}

// notUp names containerlab for a lab that only that can build.
func (l *lab) notUp() error {
	if _, err := topology.ReadToBuild(l.files); errors.Is(err, topology.ErrNoStandIn) {
		return fmt.Errorf("lab %s is not up; start it with \"%s\"", l.Name, topology.DeployLine(l.files))
	}
	return notUp(l.Name, l.given)
}

func (l *lab) restartAdvice() string {
	if !deploy.IsUp(l.Name) {
		return `To start afresh: "containerlab redeploy".`
	}
	return fmt.Sprintf(`To start afresh: "phloem lab down %s", then "phloem lab up %[1]s".`, l.given)
}

// operand keeps the path of a lab from being taken for a flag.
func operand(lab string) string {
	if strings.HasPrefix(lab, "-") {
		return "./" + lab
	}
	return lab
}

// labWord is how a user is to type a lab.
func labWord(lab string) string { return terminal.ShellWord(operand(lab)) }
