"""A dask worker on loopback, with none of mcflow's settings: plain_worker.py SCHEDULER THREADS"""

import asyncio
import sys

import distributed


async def work():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    await (await distributed.Worker(sys.argv[1], nthreads=int(sys.argv[2]), **loopback)).finished()


asyncio.run(work())
