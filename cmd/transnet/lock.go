package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/cmd/transnet/internal/child"
	"github.com/trans-net/transnet/internal/lock"
	"github.com/trans-net/transnet/node"
)

const (
	defaultLockTTL = 15 * time.Second
	unlockTimeout  = 5 * time.Second
)

// A childStatus is the non-zero exit status of the locked command. The process exits with it and prints no error.
type childStatus int

func (s childStatus) Error() string { return fmt.Sprint("exit status ", int(s)) }

func lockCommand() *cli.Command {
	return &cli.Command{
		Name:      "lock",
		Usage:     "run a command while holding a lock",
		ArgsUsage: "NAME -- COMMAND [ARGUMENT...]",
		Description: `Waits until the key NAME is absent, takes it, and renews it while the command runs.
The command gets a fencing token in TRANSNET_LOCK_VERSION, which is greater for each later holder.
If the lock is lost, the command is stopped before another can have it, and the status is 3.
Otherwise signals and the exit status pass through. --timeout ends only the wait.

transnet lock -c locks backup -- ./backup.sh
transnet lock -c locks report --ttl 1m --no-wait -- make report`,
		Flags: clientFlags(collectionFlag(),
			&cli.StringFlag{Name: "ttl", DefaultText: "15s", Usage: "free the lock `DURATION` after its last renewal"},
			switchFlag("no-wait", "exit with 4 if the lock is held")),
		Action: withKey(2, math.MaxInt, runLocked),
	}
}

func runLocked(s *session, key []byte) error {
	if _, err := exec.LookPath(s.Args().Get(1)); err != nil {
		return usagef("%v", err)
	}
	acquire := lock.Acquire
	if s.Bool("no-wait") {
		acquire = lock.Try
	}
	life := context.WithoutCancel(s.ctx) // from here on, signals are for the command
	held, err := acquire(s.ctx, life, lockKey{s, key}, cmp.Or(s.write.TTL, defaultLockTTL))
	if errors.Is(err, node.ErrConditionFailed) {
		return fmt.Errorf("the lock %s is held: %w", listed(string(key)), err)
	} else if err != nil {
		return err
	}

	command := exec.Command(s.Args().Get(1), s.Args().Slice()[2:]...)
	command.Env = append(os.Environ(), "TRANSNET_LOCK_VERSION="+string(held.Version()))
	status, err := child.Run(held.Context(), command, held.Grace())
	if errors.Is(err, lock.ErrLost) {
		return fmt.Errorf("%w. The command has been stopped", err)
	}
	ctx, cancel := context.WithTimeout(life, unlockTimeout)
	defer cancel()
	if err := held.Unlock(ctx); err != nil {
		s.notef("warning: the lock stays until it expires: %v", err)
	}
	if err == nil && status != 0 {
		return childStatus(status)
	}
	return err
}

// A lockKey gives package lock access to one key through the HTTP API.
type lockKey struct {
	*session
	key []byte
}

func (k lockKey) Take(ctx context.Context, ttl time.Duration) (node.Version, error) {
	host, _ := os.Hostname() // the value is only for people to read
	holder := node.Record{Key: k.key, Value: fmt.Appendf(nil, "process %d on %s", os.Getpid(), host)}
	ack, err := k.client.Put(ctx, k.collection(), holder, api.WriteOptions{TTL: ttl, Condition: api.Condition{IfAbsent: true}})
	k.noteCreation(ack.Created)
	return ack.Version, err
}

func (k lockKey) Touch(ctx context.Context, v node.Version, ttl time.Duration) error {
	_, err := k.client.Touch(ctx, k.collection(), k.key, api.WriteOptions{TTL: ttl, Condition: api.Condition{IfVersion: v}})
	return err
}

func (k lockKey) Delete(ctx context.Context, v node.Version) error {
	_, err := k.client.Delete(ctx, k.collection(), k.key, api.WriteOptions{Condition: api.Condition{IfVersion: v}})
	return err
}

func (k lockKey) Watch(ctx context.Context, visit func(node.EventKind) bool) error {
	enough, held := errors.New("the lock is free"), false
	err := k.client.Watch(ctx, k.collection(), api.Watched{Key: k.key}, func(e api.Event) error {
		held = e.Event == node.EventPut || held && e.Event == node.EventSynced
		if !visit(e.Event) {
			return enough
		}
		return nil
	})
	switch {
	case errors.Is(err, enough):
		return nil
	case held && errors.Is(ctx.Err(), context.DeadlineExceeded):
		return fmt.Errorf("%w: %w", node.ErrConditionFailed, context.Cause(ctx))
	}
	return err
}
