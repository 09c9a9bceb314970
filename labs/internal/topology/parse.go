package topology

import (
	"cmp"
	"fmt"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/folder"
	"github.com/phloem-router/phloem/labs/internal/ipcmd"
)

const defaultMTU = 9500 // containerlab's

// images gives what runs in each image that the runner can stand in for.
var images = map[string]Software{"phloem": Phloem, "phloem-frr": FRR, "phloem-pimd": Pimd, "phloem-host": ""}

var configPaths = map[Software]string{Phloem: "/etc/phloem/phloem.yml", FRR: "/etc/frr/frr.conf", Pimd: "/etc/pimd.conf"}

// nodeKeys may be given for a node, for its kind, or as defaults. The last
// three matter only to containers, so the runner passes over them.
var nodeKeys = []string{
	"kind", "image", "network-mode", "binds", "exec", "sysctls",
	"image-pull-policy", "cap-add", "privileged",
}

// Read reads a lab's topology and its routers' configurations.
func Read(lab folder.Folder) (*Topology, error) {
	file, err := lab.Parse(lab.Topology)
	if err != nil {
		return nil, err
	}
	root := mapping(file.Root(), "name", "topology")
	t := &Topology{Name: readName(root.Require("name"))}
	body := mapping(root.Require("topology"), "defaults", "kinds", "nodes", "links")
	defaults := mapping(body.Get("defaults"), nodeKeys...)
	linux := mapping(mapping(body.Get("kinds"), "linux").Get("linux"), nodeKeys...)

	var all []settings
	for _, entry := range body.Require("nodes").Entries() {
		t.Nodes = append(t.Nodes, &Node{Name: readName(entry.Key), Interfaces: []string{"lo"}})
		all = append(all, settings{entry.Key, []yamlfile.Mapping{defaults, linux, mapping(entry.Value, nodeKeys...)}})
	}
	for _, item := range body.Get("links").List() {
		t.readLink(item)
	}
	files, total := newConfigs(lab), 0
	for i, n := range t.Nodes {
		if total += all[i].weight(); total > maxWeight {
			all[i].name.Errorf("with what they take from defaults and kinds, the nodes up to here have more than %d MiB of settings", maxWeight>>20)
			break
		}
		n.read(all[i], files)
	}
	if len(t.Nodes) == 0 && file.Err() == nil {
		file.Root().Errorf("the file needs a name, and a topology with at least one node")
	}
	if err := file.Err(); err != nil {
		return nil, err
	}
	return t, nil
}

// mapping is like yamlfile's Mapping, but does not call a key unknown: it may
// well be one of containerlab's.
func mapping(at yamlfile.Node, supported ...string) yamlfile.Mapping {
	known := slices.Clone(supported)
	if at.IsMapping() {
		for _, entry := range at.Entries() {
			if slices.Contains(supported, entry.Name) || strings.HasPrefix(entry.Name, "x-") {
				continue
			}
			known = append(known, entry.Name)
			advice := "the runner reads: " + strings.Join(supported, ", ")
			if near, ok := yamlfile.Nearest(entry.Name, supported); ok {
				advice = fmt.Sprintf("did you mean %q?", near)
			}
			entry.Key.Errorf("%s is not supported; %s", yamlfile.Quote(entry.Name), advice)
		}
	}
	return at.Mapping(known...)
}

// readName returns a stand-in for a wrong name, since later messages print it.
func readName(at yamlfile.Node) string {
	name, ok := at.Text()
	if ok && !ValidName(name) {
		at.Errorf("%s is not a name; use up to 63 letters, digits, - and _, and start with a letter or digit",
			yamlfile.Quote(name))
		return yamlfile.Quote(name)
	}
	return name
}

func (t *Topology) readLink(at yamlfile.Node) {
	m := mapping(at, "endpoints", "mtu")
	link := Link{MTU: defaultMTU}
	if mtu, ok := m.Get("mtu").Int(ipcmd.MinMTU, ipcmd.MaxMTU); ok {
		link.MTU = int(mtu)
	}
	list := m.Require("endpoints")
	ends := list.List()
	if len(ends) != 2 {
		if list.IsList() {
			list.Errorf("a link has two endpoints, not %d; for a LAN, link each node to one that holds a bridge", len(ends))
		}
		return
	}
	for i, end := range ends {
		e, ok := splitEndpoint(end)
		if !ok || t.find(end, e.Node, "a node", Any) == nil {
			continue
		}
		if err := ipcmd.CheckDevice(e.Interface); err != nil {
			end.Errorf("%v", err)
			continue
		}
		t.Node(e.Node).gain(end, e.Interface)
		link.Ends[i] = e
	}
	t.Links = append(t.Links, link)
}

// settings are the places that describe one node, the most specific last.
type settings struct {
	name   yamlfile.Node
	layers []yamlfile.Mapping
}

// one returns the most specific value of a key that must have one.
func (s settings) one(key, example string) yamlfile.Node {
	for _, layer := range slices.Backward(s.layers) {
		if value := layer.Get(key); value.Exists() {
			return value
		}
	}
	s.name.Errorf("the node needs \"%s: %s\", here or under defaults", key, example)
	return yamlfile.Node{}
}

// all joins the lists that the layers give for a key.
func (s settings) all(key string) []yamlfile.Node {
	var items []yamlfile.Node
	for _, layer := range s.layers {
		items = append(items, layer.Get(key).List()...)
	}
	return items
}

// maxWeight bounds the work of reading the nodes, which repeat their defaults as
// an alias would.
const maxWeight = 32 << 20

// weight is about the length of the node's settings, were they written out.
func (s settings) weight() int {
	const perItem = 64
	total := 0
	add := func(key string, value yamlfile.Node) {
		if total += perItem + len(key); value.IsScalar() {
			text, _ := value.Text()
			total += len(text)
		}
	}
	for _, layer := range s.layers {
		for _, key := range nodeKeys {
			switch value := layer.Get(key); {
			case value.IsList():
				for _, item := range value.List() {
					add("", item)
				}
			case value.IsMapping():
				for _, entry := range value.Entries() {
					add(entry.Name, entry.Value)
				}
			case value.Exists():
				add("", value)
			}
		}
	}
	return total
}

func (n *Node) read(s settings, files *configs) {
	s.one("kind", "linux").Choice("a supported kind", "linux")
	s.one("network-mode", "none").Choice("a supported network mode", "none")
	image := readImage(s.one("image", "phloem"))
	n.Software = images[image]

	binds := s.all("binds")
	for _, bind := range binds {
		if image != "" {
			n.readBind(bind, files)
		}
	}
	if n.IsRouter() && len(binds) == 0 {
		s.name.Errorf(`a router needs its configuration; add binds: ["%s%s:%s"]`, n.Name, path.Ext(n.configPath()), n.configPath())
	}
	for _, layer := range s.layers {
		for _, entry := range layer.Get("sysctls").Entries() {
			n.readSysctl(entry)
		}
	}
	for _, line := range s.all("exec") {
		if c, ok := n.ReadCommand(line); ok {
			n.Exec = append(n.Exec, Exec{c, fmt.Sprintf("%s:%d", files.Name(files.Topology), line.Line())})
		}
	}
}

// readImage drops the registry and the tag, which mean nothing without Docker.
func readImage(at yamlfile.Node) string {
	text, ok := at.Text()
	image, _, _ := strings.Cut(path.Base(text), ":")
	if !ok || !oneOf(at, image, "an image that the runner can stand in for", slices.Sorted(maps.Keys(images))) {
		return ""
	}
	return image
}

func (n *Node) configPath() string { return configPaths[cmp.Or(n.Software, Phloem)] }

func (n *Node) readBind(at yamlfile.Node, files *configs) {
	text, ok := at.Text()
	if !ok {
		return
	}
	source, target, _ := strings.Cut(text, ":")
	target, mode, hasMode := strings.Cut(target, ":")
	configPath, mode := n.configPath(), strings.TrimSpace(mode)
	if !n.IsRouter() || strings.TrimSpace(target) != configPath || hasMode && mode != "ro" && mode != "rw" {
		at.Errorf("%s is not supported; the only bind is a router's FILE:%s", yamlfile.Quote(text), configPath)
		return
	}
	var err error
	if n.Config, n.ConfigName, err = files.config(source, n.Software); err != nil {
		at.Errorf("%v", err)
	}
}

// Only net.* is private to a network namespace.
var (
	sysctlKey   = regexp.MustCompile(`^net(\.[A-Za-z0-9_-]+)+$`)
	sysctlValue = regexp.MustCompile(`^[A-Za-z0-9 ,_-]{1,100}$`)
)

func (n *Node) readSysctl(entry yamlfile.Entry) {
	value, _ := entry.Value.Text()
	switch {
	case !sysctlKey.MatchString(entry.Name):
		entry.Key.Errorf("%s is not supported; a lab can set only net.* sysctls", yamlfile.Quote(entry.Name))
	case !sysctlValue.MatchString(value):
		entry.Key.Errorf("the sysctl needs a value, such as 1")
	default:
		n.Sysctls = append(n.Sysctls, Sysctl{entry.Name, value})
	}
}
