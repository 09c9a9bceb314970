package topology

import (
	"errors"
	"fmt"
	"slices"

	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/folder"
	"github.com/phloem-router/phloem/labs/internal/frr"
)

// ErrNoStandIn means that the runner cannot build a lab, though it may be sound.
var ErrNoStandIn = errors.New("only containerlab can run this lab")

// DeployLine returns the command with which containerlab builds a lab.
func DeployLine(lab folder.Folder) string {
	return "sudo containerlab deploy --topo " + terminal.ShellWord(lab.Path(lab.Topology))
}

// Read reads any topology that containerlab takes. That is enough to draw it, and to judge
// it once it runs. Routers' files and commands that cannot be read are left out.
func Read(lab folder.Folder) (*Topology, error) { return read(lab, false) }

// ReadToBuild is Read for a lab that the runner is to build, so nothing may be left out.
func ReadToBuild(lab folder.Folder) (*Topology, error) { return read(lab, true) }

func read(lab folder.Folder, building bool) (*Topology, error) {
	data, err := lab.Read(lab.Topology)
	if err != nil {
		return nil, err
	}
	rendered, renderErr := render(lab, data)
	if renderErr != nil {
		rendered = data // it may be sound as it stands, with braces or a dollar in a comment
	}
	file, err := yamlfile.Parse(lab.Name(lab.Topology), rendered)
	if err == nil {
		r := reader{t: &Topology{}, files: &configs{lab, map[configKey][]byte{}, map[string]*frr.Config{}}, building: building}
		if err = r.read(file); err == nil {
			return r.t, nil
		}
	}
	if renderErr != nil {
		return nil, renderErr
	}
	return nil, err
}

type reader struct {
	t     *Topology
	files *configs
	// building makes errors of what matters only to the runner.
	building  bool
	obstacles []*obstacle
	// settings has those of each node, by its name.
	settings map[string]settings
}

// An obstacle is something that containerlab can do and the runner cannot.
type obstacle struct {
	at     yamlfile.Node
	reason string
	nodes  []string
}

func (r *reader) read(file *yamlfile.File) error {
	root := file.Root().Mapping("name", "prefix", "mgmt", "settings", "topology", "debug")
	r.t.Name = readName(root.Require("name"), r.files.withGitNames)
	r.t.Prefix = containerPrefix(root.Get("prefix"), r.t.Name)
	body := root.Require("topology").Mapping("defaults", "kinds", "groups", "nodes", "links")

	r.readNodes(body)
	for _, item := range body.Get("links").List() {
		r.readLink(item)
	}
	r.readManagement(root.Get("mgmt"))
	// A node's commands may name a bridge that is within it.
	for _, n := range r.t.Nodes {
		if n.IsBridge() {
			r.makeBridge(n)
		}
	}
	for _, n := range r.t.Nodes {
		if !n.IsBridge() {
			r.standIn(n, r.settings[n.Name])
		}
	}
	if len(r.t.Nodes) == 0 && file.Err() == nil {
		file.Root().Errorf("the file needs a name, and a topology with at least one node")
	}
	for _, o := range r.obstacles {
		o.at.Errorf("the runner cannot stand in for %s: %s", list(o.nodes), o.reason)
	}
	if len(r.obstacles) > 0 {
		return errors.Join(file.Err(), fmt.Errorf("%w. \"phloem lab check\" and \"lab trace\" work on it after this:\n\n  %s", ErrNoStandIn, DeployLine(r.files.Folder)))
	}
	return file.Err()
}

func (r *reader) readNodes(body yamlfile.Mapping) {
	shared := layers{newLayer(body.Get("defaults")), namedLayers(body.Get("kinds")), namedLayers(body.Get("groups"))}
	r.settings = map[string]settings{}
	total := 0
	for _, entry := range body.Require("nodes").Entries() {
		s := shared.of(entry)
		if total += s.weight(); total > maxWeight {
			entry.Key.Errorf("with what they take from defaults and kinds, the nodes up to here have more than %d MiB of settings", maxWeight>>20)
			return
		}
		n := &Node{Name: readName(entry.Key, func(name string) string { return name }), Kind: s.kind, Interfaces: []string{"lo"}}
		r.t.Nodes, r.settings[n.Name] = append(r.t.Nodes, n), s
	}
}

// cannot records why the runner cannot stand in for a node. Nodes with one reason share a message.
func (r *reader) cannot(n *Node, at yamlfile.Node, format string, args ...any) {
	const maxObstacles = 100 // more than are ever shown
	if !r.building {
		return
	}
	if !at.Exists() {
		at = r.settings[n.Name].name
	}
	reason := fmt.Sprintf(format, args...)
	switch i := slices.IndexFunc(r.obstacles, func(o *obstacle) bool { return o.reason == reason }); {
	case i < 0 && len(r.obstacles) < maxObstacles:
		r.obstacles = append(r.obstacles, &obstacle{at, reason, []string{n.Name}})
	case i >= 0 && !slices.Contains(r.obstacles[i].nodes, n.Name):
		r.obstacles[i].nodes = append(r.obstacles[i].nodes, n.Name)
	}
}

// mistake records an error that only the building of a lab would meet.
func (r *reader) mistake(at yamlfile.Node, format string, args ...any) {
	if r.building {
		at.Errorf(format, args...)
	}
}

func (r *reader) note(format string, args ...any) {
	r.t.Notes = append(r.t.Notes, terminal.Escape(fmt.Sprintf(format, args...)))
}

func (r *reader) place(at yamlfile.Node) string {
	return fmt.Sprintf("%s:%d", r.files.Name(r.files.Topology), at.Line())
}

// readName returns a stand-in for a wrong name, since later messages print it.
func readName(at yamlfile.Node, expand func(string) string) string {
	name, ok := at.Text()
	if name = expand(name); ok && !ValidName(name) {
		at.Errorf("%s is not a name; use up to 63 letters, digits, dots, - and _, and start with a letter or digit",
			yamlfile.Quote(name))
		return yamlfile.Quote(name)
	}
	return name
}

func containerPrefix(at yamlfile.Node, lab string) string {
	switch prefix, ok := at.Text(); {
	case !ok:
		return "clab-" + lab + "-"
	case prefix == "":
		return ""
	case prefix == "__lab-name":
		return lab + "-"
	}
	return readName(at, func(name string) string { return name }) + "-" + lab + "-"
}
