package docs

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

const commandPage = "docs/reference/sendrecv.md"

// explainedAt leads from a flag to the place that says more of it than its help does.
var explainedAt = map[string]string{
	"--adaptive":    "media.md#the-target-bitrate",
	"--bind":        "addresses.md",
	"--bond":        "bonding.md",
	"--ccid":        "#lossy-and-long-links",
	"--embed":       "gateway.md#the-pages",
	"--format":      "formats.md",
	"--grace":       "gateway.md#when-a-publisher-restarts",
	"--input":       "live.md#live-and-paced-inputs",
	"--latency":     "media.md#latency",
	"--metrics":     "statistics.md#metrics-of-send-and-recv",
	"--native":      "native.md",
	"--offer":       "#through-files",
	"--open":        "gateway.md#access",
	"--passphrase":  "security.md#passphrase",
	"--passthrough": "udp.md#passthrough",
	"--playout":     "live.md#playout",
	"--reconnect":   "unattended.md",
	"--rendition":   "#renditions",
	"--rtp-to":      "#plain-rtp",
	"--sdp":         "native.md#joining-an-announced-stream",
	"--security":    "security.md#modes",
	"--segment":     "unattended.md#segments",
	"--stats":       "statistics.md#json",
	"--token":       "gateway.md#access",
	"--upstream":    "gateway.md#scaling",
}

// A flagHelp is one line of a command's help.
type flagHelp struct{ name, value, usage string }

func help(t *testing.T, command string) string {
	return Run(t, sendrecv(t), strings.Fields(command+" --help")...)
}

func flagsOf(t *testing.T, command string) (flags []flagHelp) {
	line := regexp.MustCompile(`(?m)^ +(?:-\w, )?(--[\w-]+)( \S+)? {2,}(.*)`)
	for _, m := range line.FindAllStringSubmatch(help(t, command), -1) {
		if m[1] != "--help" {
			flags = append(flags, flagHelp{m[1], strings.ToUpper(m[2]), m[3]})
		}
	}
	return flags
}

// commandsBelow returns the subcommands of a command, and theirs, but not those that cobra adds.
func commandsBelow(t *testing.T, parent string) (commands []string) {
	_, list, _ := strings.Cut(help(t, parent), "Available Commands:\n")
	list, _, _ = strings.Cut(list, "\n\n")
	for line := range strings.Lines(list) {
		command := strings.TrimSpace(parent + " " + strings.Fields(line)[0])
		if command != "help" && command != "completion" {
			commands = append(commands, command)
			commands = append(commands, commandsBelow(t, command)...)
		}
	}
	return commands
}

// row words a flag for a table. takers are the commands that have it, or none if all of the table's do.
func (f flagHelp) row(takers []string) string {
	name := "`" + f.name + f.value + "`"
	if link := explainedAt[f.name]; link != "" {
		name = fmt.Sprintf("[%s](%s)", name, link)
	}
	if takers != nil {
		name += " (" + strings.Join(takers, ", ") + ")"
	}
	usage := strings.ToUpper(f.usage[:1]) + f.usage[1:]
	usage = regexp.MustCompile(`--[\w-]+|\*`).ReplaceAllString(usage, "`$0`")
	return fmt.Sprintf("| %s | %s. |\n", name, usage)
}

// flagTable has one row for each flag that some of the commands have alike.
func flagTable(t *testing.T, commands []string) string {
	takers := map[flagHelp][]string{}
	for _, command := range commands {
		for _, f := range flagsOf(t, command) {
			takers[f] = append(takers[f], command)
		}
	}
	byName := func(a, b flagHelp) int { return strings.Compare(a.name+" "+a.usage, b.name+" "+b.usage) }
	table := "| flag | meaning |\n| --- | --- |\n"
	for _, f := range slices.SortedFunc(maps.Keys(takers), byName) {
		if len(takers[f]) == len(commands) {
			table += f.row(nil)
		} else {
			table += f.row(takers[f])
		}
	}
	return table
}

func TestTheCommandsPageHasEveryFlag(t *testing.T) {
	region := regexp.MustCompile(`(?s)<!-- flags: (.*?) -->\n.*?<!-- end of flags -->`)
	var covered []string
	want := region.ReplaceAllStringFunc(read(commandPage), func(old string) string {
		names := region.FindStringSubmatch(old)[1]
		commands := strings.Split(names, ", ")
		covered = append(covered, commands...)
		return fmt.Sprintf("<!-- flags: %s -->\n%s\n<!-- end of flags -->", names, flagTable(t, commands))
	})
	expectGenerated(t, commandPage, want)

	slices.Sort(covered)
	if all := commandsBelow(t, ""); !slices.Equal(covered, all) {
		t.Errorf("%s has tables for %q, and the commands are %q", commandPage, covered, all)
	}
}

// This reaches the commands in running text, and those in blocks that cannot be run.
func TestQuotedCommandsHaveTheirFlags(t *testing.T) {
	known := map[string][]flagHelp{}
	for _, command := range commandsBelow(t, "") {
		known[command] = flagsOf(t, command)
	}
	quoted := regexp.MustCompile("(?:`|sendrecv )(send|recv|demo|perf|sdp|gateway link|gateway) ([^`|\n]*)")
	for _, p := range manual(t) {
		for _, m := range quoted.FindAllStringSubmatch(read(p.name), -1) {
			for _, name := range regexp.MustCompile(`--[\w-]+`).FindAllString(m[2], -1) {
				if !slices.ContainsFunc(known[m[1]], func(f flagHelp) bool { return f.name == name }) {
					t.Errorf("%s: %s has no flag %s", p.name, m[1], name)
				}
			}
		}
	}
}
