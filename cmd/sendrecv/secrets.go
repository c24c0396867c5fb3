package main

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// This file words the usage errors in which cobra would quote an argument. After a slip
// of the hand, that argument may be a passphrase or a token.

var (
	// secretFlag matches the name of a flag that takes a secret, at the start of an argument.
	secretFlag = regexp.MustCompile(`^-+[a-z-]*?(passphrase|token)`)
	// flagName matches what could be the name of any flag, at the start of an argument.
	flagName = regexp.MustCompile(`^[\w-]*`)
	// commandName matches an argument that could be the name of a command.
	commandName = regexp.MustCompile(`^\w[\w./-]*$`)
)

// checkForStraySecrets refuses a command line on which a secret would be taken for a
// command, or for the value of another flag. It returns the command that was meant.
func checkForStraySecrets(root *cobra.Command, args []string) (*cobra.Command, error) {
	cmd, _, err := root.Find(args)
	if err != nil {
		if commandName.MatchString(args[0]) {
			return root, nil // cobra names it as the unknown command, or knows it after all
		}
		return root, errors.New("begin with a command, such as send or recv")
	}
	for i := 0; i+1 < len(args) && args[i] != "--"; i++ {
		name, isFlag := strings.CutPrefix(args[i], "--")
		flag := cmd.Flags().Lookup(name)
		if !isFlag || flag == nil || flag.NoOptDefVal != "" {
			continue
		}
		i++ // to the flag's value
		if secretFlag.MatchString(args[i]) && !secretFlag.MatchString("--"+name) {
			return cmd, fmt.Errorf("--%s needs a value", name)
		}
	}
	return cmd, nil
}

// flagError names an unknown flag without whatever is joined to it.
func flagError(_ *cobra.Command, err error) error {
	malformed, isMalformed := errors.AsType[*pflag.InvalidSyntaxError](err)
	unknown, isUnknown := errors.AsType[*pflag.NotExistError](err)
	var argument string
	switch {
	case isMalformed:
		argument = malformed.GetSpecifiedFlag()
	case !isUnknown:
		return err
	case unknown.GetSpecifiedShortnames() == "":
		argument = "--" + unknown.GetSpecifiedName()
	case secretFlag.MatchString("-" + unknown.GetSpecifiedShortnames()):
		argument = "-" + unknown.GetSpecifiedShortnames()
	default:
		argument = "-" + unknown.GetSpecifiedName() // one letter, which a value may follow directly
	}
	return fmt.Errorf("unknown flag: %s", cmp.Or(secretFlag.FindString(argument), flagName.FindString(argument)))
}

// noArguments is cobra.NoArgs without the argument, which may be the rest of a token.
func noArguments(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("%s takes no arguments besides its flags", cmd.Name())
	}
	return nil
}
