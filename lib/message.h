/* A channel's hold on a block.
 *
 *   note  unused:11 | sender:12 | length:41
 */
#pragma once

#include "lib/hold.h"

struct message {
    struct pin pin; /* its cell is the first of its record */
    uint64_t length;
    bool borrowed; /* for the sender: the cell is the one that had its own hold */
};

static inline uint32_t message_record(const struct message *message)
{
    return cell_id_record(message->pin.cell);
}

/* Makes a message of a block that the client holds. One of the two calls below must follow. */
enum cause message_claim(struct actor *actor, const struct block *block, uint64_t length,
                         struct message *message);

/* Once it is published: the client has one hold less. */
void message_hand_over(struct actor *actor, const struct message *message);

/* If it is not: the client holds the block as it did before. */
void message_withdraw(struct actor *actor, const struct block *block,
                      const struct message *message);

/* Says where a claimed message is about to be published. */
static inline void message_label(const struct heap *heap, struct message *message, uint64_t label)
{
    message->pin.value = label;
    owner_store(&heap->records[message_record(message)].cells[0], label);
}

/* Reads the message in a record, which may be any number at all, if it has this label. */
bool message_read(const struct heap *heap, uint32_t record, uint64_t label,
                  struct message *message);

/* Drops the message that a seat of the actor's dead client made and never published. The client
 * must still hold its channels. */
void message_recover(struct actor *actor, struct seat *seat);
