package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/node"
)

// trialTime is how long the doctor's temporary client node may take to join.
const trialTime = 5 * time.Second

func doctorCommand() *cli.Command {
	return &cli.Command{
		Name:  "doctor",
		Usage: "explain why a node cannot join or be reached",
		Description: `Examines the node at --api. If none runs there and --invite or --bootstrap is given,
it tries to join as a client that stores nothing. The exit status is 3 if it finds a problem.`,
		Flags:  clientFlags(networkFlags()...),
		Action: withNode(0, 0, doctor),
	}
}

func doctor(s *session) error {
	findings, err := s.client.Doctor(s.ctx)
	canTry := len(addresses(s.Context, "bootstrap")) > 0 || s.String("invite") != ""
	if errors.Is(err, api.ErrNoNode) && canTry {
		s.notef("no node at %s, so trying to join as a client", apiAddr(s.Context))
		findings, err = trialFindings(s)
	}
	if err != nil {
		return err
	}
	problems := 0
	for _, f := range findings {
		if f.Severity == node.Problem {
			problems++
		}
		if err := show(s, f, func() {
			s.printf("%-8s %-13s %s\n", f.Severity, f.Check, sanitize(f.Detail))
			if f.Advice != "" {
				s.printf("%22s %s\n", "->", sanitize(f.Advice))
			}
		}); err != nil {
			return err
		}
	}
	if problems > 0 {
		return fmt.Errorf("found %s", counted(problems, "problem", "problems"))
	}
	return nil
}

func trialFindings(s *session) ([]api.Finding, error) {
	cfg, err := networkConfig(s.Context)
	var n *node.Node
	if err == nil {
		cfg.Client = true
		n, err = node.Start(s.ctx, cfg)
	}
	if errors.Is(err, node.ErrInvalid) && s.String("invite") != "" {
		return []api.Finding{{Check: "access", Severity: node.Problem, Detail: node.Redact(err.Error())}}, nil
	}
	if err != nil {
		return nil, err
	}
	defer n.Close()
	joining, cancel := context.WithTimeout(s.ctx, trialTime)
	defer cancel()
	_ = n.WaitReady(joining) // the findings say how it went
	var findings []api.Finding
	for _, f := range n.Doctor(s.ctx) {
		findings = append(findings, api.Finding(f))
	}
	return findings, nil
}
