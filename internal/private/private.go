// Package private makes files inaccessible to other users.
package private
