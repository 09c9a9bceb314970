package topology

import (
	"errors"
	"maps"
	"net/netip"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/ipcmd"
)

// machineKind is that of a node which is the machine itself.
const machineKind = "host"

// containerKinds are those whose nodes are plain Linux containers, which containerlab starts.
var containerKinds = []string{"linux", "frr", "frrouting"}

// RoleLabel is the label that says what a node is, where its image does not.
const RoleLabel = "phloem.role"

// A role is what the runner starts in place of an image.
type role struct {
	software Software
	withFRR  bool
}

const opaqueRole = "opaque"

var roles = map[string]role{
	"host": {}, "phloem": {Phloem, false}, "frr": {FRR, true}, "phloem-with-frr": {Phloem, true}, "pimd": {Pimd, false},
}

// ownImages gives the role of each image that scripts/build-images makes.
var ownImages = map[string]string{
	"phloem": "phloem", "phloem-frr": "frr", "phloem-with-frr": "phloem-with-frr", "phloem-pimd": "pimd", "phloem-host": "host",
}

var (
	frrImage  = regexp.MustCompile(`^frr(outing)?(-debian|-alpine|-ubuntu.*)?$`)
	hostImage = regexp.MustCompile(`^(.*multitool.*|netshoot|alpine.*|busybox|debian|ubuntu|fedora|centos|rockylinux|almalinux|archlinux|iperf3?)$`)
	// idleCommand matches what people give a host so that its container stays up.
	idleCommand = regexp.MustCompile(`^((/usr)?/bin/)?((ba|a)?sh( -c ['"]?(sleep \w+|tail -f /dev/null)['"]?)?|sleep \w+|tail -f /dev/null|)$`)
)

// standIn decides what a node is, and reads what the runner needs to build it.
func (r *reader) standIn(n *Node, s settings) {
	image, _, _ := strings.Cut(s.text("image"), "@")
	if image != "" {
		n.Image, _, _ = strings.Cut(path.Base(image), ":")
	}
	label := readRole(s)
	name := label
	if _, known := roles[label]; !known {
		name = imageRole(n)
	}
	is, known := roles[name]
	n.Software, n.Opaque = is.software, label == opaqueRole
	if !known && !n.Opaque && n.Kind != machineKind {
		// Of a container that could be anything, only its links tell.
		isContainer := slices.Contains(containerKinds, n.Kind) || n.Kind == "ext-container"
		n.Opaque = !isContainer || len(r.t.Cables(n.Name)) > 1
	}

	mode := strings.ToLower(s.text("network-mode"))
	switch {
	case !slices.Contains(containerKinds, n.Kind):
		r.cannot(n, s.one("kind"), "the kind is %s", yamlfile.Quote(n.Kind))
	case !known && image == "":
		r.mistake(s.name, `the node needs "image: phloem-host" or another, here or under defaults`)
	case !known:
		r.cannot(n, s.one("image"), "the image %s is unknown; the label %s can say what it holds", yamlfile.Quote(n.Image), RoleLabel)
	case mode != "" && mode != "none" && mode != "bridge":
		r.cannot(n, s.one("network-mode"), "the network mode %s shares another's network", yamlfile.Quote(mode))
	}
	if mode == "host" {
		n.Kind, n.Opaque = machineKind, n.IsRouter()
	}
	// What the runner cannot stand in for has one error, and not one for each of its lines.
	quiet := *r
	if !known || !slices.Contains(containerKinds, n.Kind) {
		quiet.building, r = false, &quiet
	}
	files := r.readBinds(n, s)
	r.readFiles(n, s, files, is.withFRR)
	r.readSysctls(n, s)
	r.readEnv(n, s)
	r.readCommands(n, s, files)
	r.noteUnread(n, files)
}

func readRole(s settings) (name string) {
	for _, label := range s.entries("labels") {
		if label.Name == RoleLabel {
			name, _ = label.Value.Choice("a role", append(slices.Sorted(maps.Keys(roles)), opaqueRole)...)
		}
	}
	return name
}

func imageRole(n *Node) string {
	switch {
	case !slices.Contains(containerKinds, n.Kind):
		return ""
	case ownImages[n.Image] != "":
		return ownImages[n.Image]
	case n.Kind != "linux" || frrImage.MatchString(n.Image):
		return "frr"
	case hostImage.MatchString(n.Image):
		return "host"
	}
	return ""
}

func (r *reader) readSysctls(n *Node, s settings) {
	// A container inherits this from a machine that runs Docker, and other people's labs count on that.
	if ownImages[n.Image] == "" || n.Image == "phloem-with-frr" {
		n.Sysctls = append(n.Sysctls, ipcmd.Sysctl{Key: "net.ipv4.ip_forward", Value: "1"})
	}
	for _, entry := range s.entries("sysctls") {
		value, _ := entry.Value.Text()
		if setting, err := ipcmd.NewSysctl(entry.Name, value); err != nil {
			r.refuse(n, entry.Key, err)
		} else {
			n.Sysctls = append(n.Sysctls, setting)
		}
	}
}

func (r *reader) refuse(n *Node, at yamlfile.Node, err error) {
	if _, sound := errors.AsType[ipcmd.UnsupportedError](err); sound {
		r.cannot(n, at, "%v", err)
	} else {
		r.mistake(at, "%v", err)
	}
}

func (r *reader) readEnv(n *Node, s settings) {
	for _, item := range s.all("env-files") {
		file, _ := item.Text()
		text, _, err := r.files.config(file, true)
		if err != nil {
			r.mistake(item, "%v", err)
		}
		for line := range strings.Lines(string(text)) {
			if name, value, ok := strings.Cut(strings.TrimSpace(line), "="); ok && !strings.HasPrefix(name, "#") {
				r.setEnv(n, item, strings.TrimSpace(strings.TrimPrefix(name, "export ")), strings.Trim(value, `"' `))
			}
		}
	}
	for _, entry := range s.entries("env") {
		value, _ := entry.Value.Text()
		r.setEnv(n, entry.Key, entry.Name, value)
	}
}

// setEnv passes over what describes the image's files, since a node has the machine's.
func (r *reader) setEnv(n *Node, at yamlfile.Node, name, value string) {
	switch {
	case name == "" || strings.ContainsAny(name, "=\x00") || strings.Contains(value, "\x00"):
		r.mistake(at, "%s cannot be a variable", yamlfile.Quote(name))
	case name != "PATH" && !strings.HasPrefix(name, "LD_"):
		n.Env = append(n.Env, name+"="+value)
	}
}

// stages are containerlab's, in their order.
var stages = []string{"create", "create-links", "configure", "healthy"}

func (r *reader) readCommands(n *Node, s settings, files binds) {
	for _, key := range []string{"entrypoint", "cmd"} {
		if line := s.text(key); !idleCommand.MatchString(line) && (n.Software != Phloem || line != "phloem run") {
			r.cannot(n, s.one(key), "the %s is a program of the image's", key)
		}
	}
	var lines []yamlfile.Node
	for _, name := range stages {
		for _, stage := range s.entries("stages") {
			if stage.Name == name {
				lines = append(lines, r.stageCommands(n, stage.Value)...)
			}
		}
	}
	for _, at := range append(lines, s.all("exec")...) {
		if line, ok := at.Text(); ok {
			r.addCommand(n, at, withNodeName(line, n), files)
		}
	}
}

func (r *reader) stageCommands(n *Node, stage yamlfile.Node) (lines []yamlfile.Node) {
	at := newLayer(stage).values["exec"]
	if at.IsMapping() { // the older form, with a list for each phase
		return slices.Concat(newLayer(at).values["on-enter"].List(), newLayer(at).values["on-exit"].List())
	}
	for _, item := range at.List() {
		if l := newLayer(item); l.text("target") == "host" {
			r.cannot(n, item, "a stage runs a command on the machine")
		} else {
			lines = append(lines, l.values["command"])
		}
	}
	return lines
}

func withNodeName(text string, n *Node) string {
	return strings.ReplaceAll(text, "__clabNodeName__", n.Name)
}

func (r *reader) addCommand(n *Node, at yamlfile.Node, line string, files binds) {
	commands, err := ipcmd.ParseAll(line)
	for i := 0; i < len(commands) && err == nil; i++ {
		c := commands[i]
		if c.File != "" {
			text, name := r.take(files, c.File, true)
			if c.Input = string(text); name == "" {
				r.cannot(n, at, "no bind gives it %s", yamlfile.Quote(c.File))
			}
		}
		if err = n.admit(c); err == nil {
			n.Exec = append(n.Exec, Exec{c, r.place(at)})
		}
		if c.Verb == ipcmd.AddRoute && c.Prefix.Bits() == 0 && c.Metric == 0 && n.keepsDockersRoute(c.Prefix) {
			r.note(`%s: under containerlab this line fails, as the management network has the default route; write "ip route replace".`, r.place(at))
		}
	}
	if err != nil {
		r.refuse(n, at, err)
	}
}

func (n *Node) keepsDockersRoute(route netip.Prefix) bool {
	return n.Management.IsValid() && !slices.ContainsFunc(n.Exec, func(e Exec) bool { return e.Verb == ipcmd.DeleteRoute && e.Prefix == route })
}
