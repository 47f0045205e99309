"""The backend that keeps everything in Milvus. Only its modules need the extra `milvus`."""
