package topology

import (
	"errors"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
	"github.com/phloem-router/phloem/labs/internal/folder"
	"github.com/phloem-router/phloem/labs/internal/frr"
)

// Where the routers' files are in their images.
const (
	frrConfig  = "/etc/frr/frr.conf"
	frrDaemons = "/etc/frr/daemons"
)

var configPaths = map[Software]string{Phloem: "/etc/phloem/phloem.yml", Pimd: "/etc/pimd.conf"}

// configs reads the routers' files, each once however many binds name it.
type configs struct {
	folder.Folder
	read map[configKey][]byte
	frr  map[string]*frr.Config
}

type configKey struct {
	file  string
	plain bool
}

// config returns a file, and its name for messages. Plain is for software that, unlike Phloem,
// minds how a file was saved.
func (c *configs) config(file string, plain bool) (data []byte, name string, err error) {
	key := configKey{path.Clean(file), plain}
	if data, ok := c.read[key]; ok {
		return data, c.Name(file), nil
	}
	data, err = c.Read(file)
	if trimmed := strings.TrimSpace(file); errors.Is(err, fs.ErrNotExist) && trimmed != file {
		return c.config(trimmed, plain)
	}
	if err == nil && plain {
		data, err = yamlfile.Plain(c.Name(file), data)
	}
	if err == nil {
		c.read[key] = data
	}
	return data, c.Name(file), err
}

// A bind is a file of the lab's that a node sees.
type bind struct {
	source string
	at     yamlfile.Node
}

// binds are a node's, by the path at which it sees each. Those that have been used are taken out.
type binds map[string]bind

func (r *reader) readBinds(n *Node, s settings) binds {
	all := binds{}
	for _, at := range s.all("binds") {
		text, _ := at.Text()
		source, target, _ := strings.Cut(withNodeName(text, n), ":")
		target, _, _ = strings.Cut(target, ":")
		if target = path.Clean(strings.TrimSpace(target)); target == "/etc/frr" || target == "/etc/phloem" {
			if names, ok := r.files.List(source); ok {
				for _, name := range names {
					all[path.Join(target, name)] = bind{path.Join(source, name), at}
				}
				continue
			}
		}
		all[target] = bind{source, at}
	}
	return all
}

// take returns the file that a node sees at a path. Its name is empty if there is none.
func (r *reader) take(all binds, target string, plain bool) (data []byte, name string) {
	b, ok := all[target]
	if !ok {
		return nil, ""
	}
	delete(all, target)
	data, name, err := r.files.config(b.source, plain)
	if err != nil {
		r.mistake(b.at, "%v", err)
	}
	return data, name
}

func (r *reader) readFiles(n *Node, s settings, all binds, withFRR bool) {
	if target := configPaths[n.Software]; target != "" {
		if n.ConfigFile = all[target].source; !r.files.Has(n.ConfigFile) {
			n.ConfigFile = strings.TrimSpace(n.ConfigFile)
		}
		if n.Config, n.ConfigName = r.take(all, target, n.Software != Phloem); n.ConfigName == "" {
			r.needsConfig(n, s, target)
		}
	}
	if withFRR {
		r.readFRR(n, s, all)
	}
}

// noteUnread is about the binds that nothing has taken.
func (r *reader) noteUnread(n *Node, all binds) {
	for _, target := range slices.Sorted(maps.Keys(all)) {
		if b := all[target]; target == configPaths[Phloem] || target == frrConfig {
			r.mistake(b.at, "nothing in the image %s reads %s", yamlfile.Quote(n.Image), target)
		} else if !strings.HasPrefix(target, "/etc/frr/") {
			r.note("%s: %s does without %s, since a node has the machine's files.", r.place(b.at), n.Name, b.source)
		}
	}
}

func (r *reader) needsConfig(n *Node, s settings, target string) {
	r.mistake(s.name, `a router needs its configuration; add binds: ["%s%s:%s"]`, n.Name, path.Ext(target), target)
}

func (r *reader) readFRR(n *Node, s settings, all binds) {
	text, name := r.readFRRText(n, s, all)
	if name == "" {
		if name = n.Name + "'s configuration"; ownImages[n.Image] != "" {
			r.needsConfig(n, s, frrConfig)
		}
	}
	var on, off []string
	at := all[frrDaemons].at
	list, listName := r.take(all, frrDaemons, true)
	if listName != "" {
		var err error
		if on, off, err = frr.ReadDaemons(listName, list); err != nil {
			r.mistake(at, "%v", err)
		}
	}
	for _, item := range s.one("daemons").List() {
		if daemon, ok := item.Choice("a daemon of FRR", append(frr.Daemons(), "watchfrr")...); ok {
			on = append(on, daemon)
		}
	}
	config := func() *frr.Config {
		key := name + " " + strings.Join(on, " ")
		if r.files.frr[key] == nil {
			r.files.frr[key] = frr.NewConfig(name, text, on...)
		}
		return r.files.frr[key]
	}
	if n.Image == "phloem-frr" && n.Software == FRR && !config().RunsPIM() { // as in that image
		on = append(on, frr.PIMD)
	}
	if n.FRR = new(*config()); ownImages[n.Image] != "" {
		n.FRR.Unlisted = nil
	}
	if n.Software == Phloem && n.FRR.Runs(frr.PIMD) {
		r.mistake(s.name, "%s's files call for pimd, but Phloem routes multicast there; remove FRR's PIM and IGMP lines, and pimd=yes", n.Name)
	}
	for _, daemon := range off {
		if slices.Contains(n.FRR.Unlisted, daemon) {
			r.note("%s runs %s, which %s calls for. FRR's own image would not, without %[2]s=yes in %[4]s.", n.Name, daemon, name, listName)
		}
	}
}

// readFRRText returns frr.conf, or failing that the files of the single daemons, one after another.
func (r *reader) readFRRText(n *Node, s settings, all binds) (text []byte, name string) {
	if startup := s.text("startup-config"); startup != "" && n.Kind != "linux" {
		if strings.ContainsAny(startup, " \n") && !r.files.Has(startup) || strings.Contains(startup, "\n") { // it is the text itself
			return []byte(startup + "\n"), r.place(s.one("startup-config"))
		}
		all[frrConfig] = bind{withNodeName(startup, n), s.one("startup-config")}
	}
	if text, name = r.take(all, frrConfig, true); name != "" {
		return text, name
	}
	var names []string
	for _, daemon := range frr.Daemons() {
		if part, name := r.take(all, "/etc/frr/"+daemon+".conf", true); name != "" {
			text, names = append(text, part...), append(names, name)
		}
	}
	return text, strings.Join(names, " and ")
}
