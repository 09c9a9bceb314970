package main

import (
	"cmp"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/labs"
)

// A shellList names candidates that the shell finds and quotes better than we could.
type shellList string

const (
	listNothing  shellList = "nothing"
	listFiles    shellList = "files"
	listFolders  shellList = "folders"
	listPrograms shellList = "programs"
)

// An offer is what may stand in place of a partly typed word.
type offer struct {
	// prefix is the start of the word that stays, such as "--config=".
	prefix     string
	candidates []candidate
	also       shellList
}

type candidate struct{ word, description string }

func offerWords(words ...string) offer {
	var o offer
	for _, word := range words {
		o.candidates = append(o.candidates, candidate{word: word})
	}
	return o
}

// matching keeps the candidates that begin with partial. The scripts insert
// them unquoted, so it drops any in which a shell would see more than a word:
// an interface may be called almost anything.
func (o offer) matching(partial string) offer {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.+@"
	o.candidates = slices.DeleteFunc(o.candidates, func(c candidate) bool {
		return !strings.HasPrefix(c.word, partial) || strings.Trim(c.word, plain) != ""
	})
	// To list files, zsh and fish would run a command substitution in the word.
	if strings.ContainsAny(partial, "(`") {
		o.also = listNothing
	}
	return o
}

// String returns the answer that the scripts read.
func (o offer) String() string {
	lines := []string{string(cmp.Or(o.also, listNothing)), o.prefix}
	for _, c := range o.candidates {
		lines = append(lines, strings.TrimSpace(c.word+"\t"+strings.Join(strings.Fields(c.description), " ")))
	}
	return strings.Join(lines, "\n") + "\n"
}

// complete says what may finish partial, given the words between it and the
// program's name. It reads them as flagsFirst does.
func complete(root *cli.Command, typed []string, partial string) offer {
	command, helping := root, false
	for ; len(typed) > 0 && len(command.Subcommands) > 0; typed = typed[1:] {
		if typed[0] == "help" {
			helping = true
		} else if command = command.Command(typed[0]); command == nil {
			return offer{}
		}
	}
	flagsAllowed := !command.SkipFlagParsing || len(typed) == 0
	var operands []string
	for i := 0; i < len(typed); i++ {
		switch word := typed[i]; {
		case !flagsAllowed || len(word) < 2 || word[0] != '-':
			operands = append(operands, word)
		case word == "--":
			flagsAllowed = false
		case takesValue(command, word):
			if i++; i == len(typed) {
				return flagValues(command, word).matching(partial)
			}
		}
	}
	switch {
	case flagsAllowed && strings.HasPrefix(partial, "-"):
		if name, value, ok := strings.Cut(partial, "="); ok && takesValue(command, name) {
			o := flagValues(command, name).matching(value)
			o.prefix = name + "="
			return o
		}
		return flagNames(command).matching(partial)
	case len(command.Subcommands) > 0:
		return commandNames(command, helping).matching(partial)
	case helping:
		return offer{}
	}
	places := strings.Fields(command.ArgsUsage)
	if last := len(places) - 1; last >= 0 && len(operands) >= last && places[last] == "COMMAND..." {
		return innerCommand(root, operands[last:], partial)
	}
	switch {
	case len(operands) < len(places):
		return operandValues(places[len(operands)], operands).matching(partial)
	case len(places) > 0 && strings.Contains(places[len(places)-1], "..."):
		return operandValues(places[len(places)-1], operands).matching(partial)
	case flagsAllowed:
		return flagNames(command).matching(partial)
	}
	return offer{}
}

func commandNames(parent *cli.Command, helping bool) offer {
	var o offer
	for _, c := range parent.VisibleCommands() {
		o.candidates = append(o.candidates, candidate{c.Name, c.Usage})
	}
	if !helping {
		o.candidates = append(o.candidates, candidate{"help", "describe a command"})
	}
	return o
}

func flagNames(command *cli.Command) offer {
	var o offer
	flags := command.VisibleFlags()
	if !slices.Contains(flags, cli.HelpFlag) {
		flags = append(flags, cli.HelpFlag)
	}
	for _, f := range flags {
		o.candidates = append(o.candidates, candidate{"--" + f.Names()[0], strings.ReplaceAll(flagUsage(f), "`", "")})
	}
	return o
}

func flagUsage(f cli.Flag) string {
	if doc, ok := f.(cli.DocGenerationFlag); ok {
		return doc.GetUsage()
	}
	return ""
}

// flagValues goes by a flag's name, or else by the `PLACEHOLDER` in its usage.
func flagValues(command *cli.Command, typed string) offer {
	name := strings.TrimLeft(typed, "-")
	switch name {
	case "dataplane":
		return offerWords(dataplanes...)
	case "format":
		return offerWords(pictureFormats()...)
	case "mode":
		return offerWords(protocols.ModeNames()...)
	case "log-level":
		return offerWords(logLevels...)
	case "interface":
		return interfaceNames()
	}
	for _, f := range command.Flags {
		if parts := strings.Split(flagUsage(f), "`"); len(parts) > 2 && slices.Contains(f.Names(), name) {
			return pathValues(parts[1])
		}
	}
	return offer{}
}

// operandValues goes by an operand's placeholder in its command's ArgsUsage.
func operandValues(placeholder string, earlier []string) offer {
	switch placeholder = strings.Trim(placeholder, "[]."); placeholder {
	case "WHAT":
		return offerWords(topicNames()...)
	case "STATE":
		return offerWords("on", "off")
	case "SHELL":
		return offerWords(shells()...)
	case "NAME":
		return labNames(listNothing)
	case "LAB":
		return labNames(listFolders)
	case "NODE", "FROM", "TO":
		if len(earlier) > 0 {
			return nodeNames(earlier[0])
		}
	}
	return pathValues(placeholder)
}

func pathValues(placeholder string) offer {
	switch placeholder {
	case "FILE", "PATH":
		return offer{also: listFiles}
	case "DIR":
		return offer{also: listFolders}
	}
	return offer{}
}

// innerCommand completes the command line that "lab exec" is to run.
func innerCommand(root *cli.Command, typed []string, partial string) offer {
	if len(typed) > 0 && typed[0] == "--" {
		typed = typed[1:]
	}
	switch {
	case len(typed) == 0:
		return offer{also: listPrograms}.matching(partial)
	case filepath.Base(typed[0]) == "phloem":
		return complete(root, typed[1:], partial)
	}
	return offer{also: listFiles}.matching(partial)
}

// The functions below pass over errors: a Tab is no time to report one.

func labNames(also shellList) offer {
	o := offer{also: also}
	all, _ := labs.List()
	for _, lab := range all {
		o.candidates = append(o.candidates, candidate{lab.Name, lab.Summary})
	}
	return o
}

func nodeNames(lab string) offer {
	if rest, ok := strings.CutPrefix(lab, "~/"); ok {
		lab = filepath.Join(os.Getenv("HOME"), rest)
	}
	nodes, _ := labs.Nodes(lab)
	return offerWords(nodes...)
}

func interfaceNames() offer {
	var o offer
	all, _ := net.Interfaces()
	for _, i := range all {
		o.candidates = append(o.candidates, candidate{word: i.Name})
	}
	return o
}
