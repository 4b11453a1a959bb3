// Package private takes other users' rights to files away.
package private
